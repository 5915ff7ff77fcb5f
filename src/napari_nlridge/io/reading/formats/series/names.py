"""What the numbers in the names of a series count."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from napari_nlridge.io.reading.file_names import GUID, NUMBER
from napari_nlridge.io.reading.source import POSITION, UNLABELLED

PASS = "A"
"""A round of a protocol. It parts scenes only where it takes the same plane a second time."""

# What the word before a number says that it counts.
_ROLES = {
    word: role
    for role, words in {
        "T": "t tp tm time timepoint frame",
        "Z": "z zstep slice plane",
        "C": "c ch chn channel w wave wavelength",
        POSITION: "s p xy pos position point site well field f fld fov tile scene row col column",
    }.items()
    for word in words.split()
}
# The group names begin with the role, with U for a number of unknown meaning.
_PLATES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # Opera Phenix and Operetta, in Harmony's names and in Columbus's
        r"(?P<Pwell>r\d+c\d+)(?P<Pfield>f\d+)p(?P<Z>\d+)(?:rc(?P<A>\d+))?-ch(?P<C>\d+)"
        r"(?:(?:sk|t)(?P<T>\d+))?(?:fk(?P<Tfast>\d+))?(?:fl(?P<U>\d+))?",
        r"^(?P<Pwell>0\d\d0\d\d)-(?P<Pfield>\d+)-(?P<T>\d{3})(?P<Z>\d{3})(?P<C>\d{3})$",
        # Yokogawa CV7000 and CV8000; CQ1 and CV1000
        r"(?P<Pwell>[a-z]{1,2}\d+)_T(?P<T>\d+)(?P<Pfield>F\d+)L(?P<Aline>\d+)A(?P<A>\d+)"
        r"Z(?P<Z>\d+)C(?P<C>\d+)",
        r"(?P<Pwell>W\d+)(?P<Pfield>F\d+)T(?P<T>\d+)Z(?P<Z>\d+)C(?P<C>\d+)",
        # Olympus ScanR
        r"(?:(?P<Pname>[a-z]\d+)--)?(?P<Pwell>W\d+)--(?P<Pfield>P\d+)",
    )
)
_OTHERS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # MetaMorph puts the illumination's name, digits and all, after the wavelength's number.
        r"_w(?P<Cnamed>\d(?!\d{0,2}(?:_|nm|$))[^_].*?)(?=(?:_(?:[stz]\d+|0\d+))*$)",
        # Micro-Manager 1
        r"^img_(?P<T>\d{9})_(?P<Ctext>.*)_(?P<Z>\d{3})$",
    )
)
_GUID_AT_END = re.compile(rf"[_-]?{GUID}$", re.IGNORECASE)
_ROW = re.compile(r"(?:(?<![A-Za-z0-9])|(?<=[Ww]ell))([A-Za-z]|A[A-F])(?: - |-)?$")
_MOST_COLUMNS = 48


class Counter(NamedTuple):
    role: str
    value: int | str
    text: str
    """As it is shown in the name of a scene or a channel."""
    word: str = ""


@dataclass(frozen=True)
class Name:
    """`words` lie before, between and after the counters, and are alike throughout a series."""

    path: Path
    words: tuple[str, ...]
    counters: tuple[Counter, ...]
    of_a_plate: bool = False


def sort_into_series(folder: Path, files: Iterable[Path]) -> list[list[Name]]:
    """The files, in sets whose names differ only in their counters."""
    families = defaultdict(list)
    for name in (_parse(folder, file) for file in files):
        families[tuple(_ROW.sub("#", word).casefold() for word in name.words)].append(name)
    series = defaultdict(list)
    for family in families.values():
        for name in _with_wells(family):
            series[tuple(word.casefold() for word in name.words)].append(name)
    return list(series.values())


def _parse(folder: Path, path: Path) -> Name:
    stem = _GUID_AT_END.sub("", path.stem)
    scheme = next(filter(None, (pattern.search(stem) for pattern in _PLATES + _OTHERS)), None)
    # Harmony's folders repeat the well. ImageXpress keeps its projections as step 0.
    above = "".join(f"{part}/" for part in path.parent.relative_to(folder).parts)
    above = re.sub(r"(?i)zstep_0+/", "projection/", re.sub(r"(?i)r\d\dc\d\d/", "", above))
    words: list[str] = [above]
    counters: list[Counter] = []

    def take(text: str) -> None:
        """Find the counters in the last word, with `text` added to it."""
        parts = NUMBER.split(words.pop() + text)
        words.extend(parts[::2])
        for before, digits in zip(parts[::2], parts[1::2], strict=False):
            word = re.findall(r"[A-Z]?[a-z]+$|[A-Za-z]*$", before.rstrip("_-=# .("))[0]
            whole = re.split(r"[^a-z]", before.casefold().rstrip("_-=# .("))[-1]
            role = _ROLES.get(whole) or _ROLES.get(word.casefold() if word[1:] else "", UNLABELLED)
            counters.append(Counter(role, int(digits), word + digits, before.casefold()))

    done = 0
    for group, text in scheme.groupdict().items() if scheme else ():
        if scheme and text is not None:
            take(stem[done : scheme.start(group)])
            counters.append(_from_scheme(group, text))
            words.append("")
            done = scheme.end(group)
    take(stem[done:])
    words[-1] += path.suffix.lower().replace(".tiff", ".tif")
    return Name(path, tuple(words), tuple(counters), bool(scheme and scheme.re in _PLATES))


def _from_scheme(group: str, text: str) -> Counter:
    role = UNLABELLED if group == "U" else group[0]
    if group == "Cnamed":
        return Counter(role, text, text[1:], "named")
    if group == "Ctext":
        return Counter(role, text, text, "named")
    return Counter(role, text.casefold() if role == POSITION else int(text), text)


def _with_wells(family: list[Name]) -> list[Name]:
    """Turn a row's letter and a column's number into one counter, where that is what they are."""
    for i in range(len(family[0].counters)):
        rows = [_ROW.search(name.words[i]) for name in family]
        glued = i and any(row and not row.start() for row in rows)  # as in "2C-3W" or "t1c2"
        if all(rows) and not glued and _are_wells(family, i, {row[1] for row in rows if row}):
            family = [_as_well(name, i, row) for name, row in zip(family, rows, strict=True) if row]
    roles = [counter.role for counter in family[0].counters]
    return family if sum(map(roles.count, (POSITION, "T", "Z"))) > 1 else [*map(_without_f, family)]


def _without_f(name: Name) -> Name:
    """With no sign of a plate, f may count frames as well as fields."""
    counters = (
        x._replace(role=UNLABELLED) if re.fullmatch(r"f\d+", x.text) else x for x in name.counters
    )
    return replace(name, counters=tuple(counters))


def _are_wells(family: list[Name], i: int, rows: set[str]) -> bool:
    model = family[0]
    columns = {name.counters[i].value for name in family}
    if not model.counters[i].word or not columns <= set(range(1, _MOST_COLUMNS + 1)):
        return False
    others = [counter for j, counter in enumerate(model.counters) if j != i]
    announced = re.search(
        r"(well|plate\w*)[\W_]*[a-z]+\W*$", "0".join(model.words[: i + 1]).lower()
    )
    sited = any(x.role == POSITION for x in model.counters[i + 1 :])
    taken = {_ROLES.get(row.lower()) for row in rows}
    if len(rows) > 1:  # but t1 beside z1, or c1 beside t1, are two series
        return bool(announced) or (bool(taken & {None, POSITION}) and min(rows).upper() <= "P")
    [row] = rows
    if row in "Cc":  # a channel, unless something else is, or it is not counted as they are
        late = min(map(int, columns)) > 1 and len(model.counters[i].text) == len("C03")
        return any(x.role == "C" for x in others) or (
            row == "C" and bool(announced or sited or late)
        )
    if row.lower() in _ROLES:
        return False
    return row.upper() <= "P" and (row.isupper() or sited or bool(announced))


def _as_well(name: Name, i: int, row: re.Match[str]) -> Name:
    text = f"{row[1].upper()}{name.counters[i].value:02}"
    words = (*name.words[:i], name.words[i][: row.start()] + "#", *name.words[i + 1 :])
    counters = (*name.counters[:i], Counter(POSITION, text.rjust(4), text), *name.counters[i + 1 :])
    return replace(name, words=words, counters=counters)
