"""Part the files of one series into scenes, and join those that are parts of one movie."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from napari_nlridge.io.reading.formats.series.grid import (
    Member,
    Planned,
    fill_grid,
    fits_grid,
    planned_by,
    values,
)
from napari_nlridge.io.reading.formats.series.names import PASS
from napari_nlridge.io.reading.joining import as_movie, frame_shape, from_pieces
from napari_nlridge.io.reading.source import POSITION, UNLABELLED, Source, UnreadableError

# Words before a counter that make each file a stretch of time. Andor writes _X2, Hamamatsu @0001.
_PART = re.compile(r"(part|chunk|block|segment|_x|@)[\W_]*$")
_MOVIE = re.compile(r"(movie|video|recording)[\W_]*$")
_MOST_CHANNELS = 4


def sort_into_scenes(members: list[Member], among_others: bool) -> list[Source]:
    counters = members[0].counters
    varying = [i for i in range(len(counters)) if len(values(members, [i])) > 1]
    places = [i for i in varying if counters[i].role == POSITION]
    known = [i for i in varying if counters[i].role in "TZC"]
    places += _needed(members, places + known, [i for i in varying if counters[i].role == PASS])
    unknown = [i for i in varying if counters[i].role == UNLABELLED]
    shown = sorted({*places, *(i for i, x in enumerate(counters) if x.role == POSITION and places)})
    sources, planned = [], planned_by(members)
    for group in _split(members, places):
        found = _scenes(group, known, _needed(group, known, unknown), planned)
        for source in found:
            label = [group[0].counters[i].text for i in shown]
            stem = [source.files[0].stem] * (among_others or len(found) > 1 or not label)
            name = " ".join(label + stem)
            sources.append(
                replace(source, metadata=replace(source.metadata, name=name), piece=None)
            )
    return sources


def _scenes(
    members: list[Member], known: list[int], unknown: list[int], planned: Planned
) -> list[Source]:
    if not known and all(member.source.piece for member in members):
        return from_pieces([member.source for member in members])
    if len(values(members, known + unknown)) < len(members):
        a, b, *_ = next(x for x in _split(members, known + unknown) if len(x) > 1)
        raise UnreadableError(
            f"{a.source.files[0].name} and {b.source.files[0].name} have the same numbers, so "
            "they cannot be one series. Move one of them away."
        )
    roles = {i: members[0].counters[i].role for i in known}
    for i in [*unknown[-1:], *(i for i in known if roles[i] == "T")]:
        groups = _split(members, [j for j in known + unknown if j != i])
        frames = [frame_shape([member.source for member in group]) for group in groups]
        if all(frames) and any(_are_parts(group, i) for group in groups):
            members = [_joined(x, i, frame or ()) for x, frame in zip(groups, frames, strict=True)]
            known, unknown = ([j for j in columns if j != i] for columns in (known, unknown))
            break
    apart = _apart(members, known, unknown)
    if not apart:
        return fill_grid(members, known, unknown, planned)
    known, unknown = ([i for i in columns if i not in apart] for columns in (known, unknown))
    return [
        source
        for group in _split(members, apart)
        for source in _scenes(group, known, _needed(group, known, unknown), planned_by(group))
    ]


def _are_parts(members: list[Member], i: int) -> bool:
    """Whether files that differ in one counter follow each other along their first axis."""
    parts = [member.source for member in members]
    model, counter = max(parts, key=lambda part: part.ndim), members[0].counters[i]
    first, guessed = (model.metadata.axes or "")[0], model.metadata.guessed
    if len(parts) == 1 or first == "Y" or (not guessed and first not in "TZ"):
        return False
    if first == "T" and (not guessed or counter.role == UNLABELLED):
        return True
    lengths = [part.shape[0] if part.ndim == model.ndim else 1 for part in parts]
    if counter.role == "T":  # named after the frame with which each begins
        numbers = [int(member.counters[i].value) for member in members]
        steps = [b - a for a, b in itertools.pairwise(numbers)]
        return guessed and max(lengths) > 1 and steps == lengths[:-1]
    if _PART.search(counter.word):
        return True
    if guessed:
        filmed = _MOVIE.search(counter.word) and lengths[0] > _MOST_CHANNELS
        return len(set(lengths)) > 1 or bool(filmed)
    # ImageJ calls any stack's planes slices. Equal files with a shorter last one are a movie's.
    measured = model.metadata.scale.get("Z", 1) != 1
    return not measured and len(set(lengths[:-1])) == 1 and lengths[-1] < lengths[0]


def _joined(members: list[Member], i: int, frame: tuple[int, ...]) -> Member:
    parts = [member.source for member in members]
    movie = as_movie(parts, frame)
    notes = [f"Its {len(parts):,} files are joined end to end."] * (len(parts) > 1)
    numbers = [int(member.counters[i].value) for member in members]
    counted = members[0].counters[i].role != "T"
    if counted and len({b - a for a, b in itertools.pairwise(numbers)}) > 1:
        notes.append("The numbering has gaps; are files missing?")
    return members[0]._replace(source=replace(movie, metadata=movie.metadata.noting(*notes)))


def _apart(members: list[Member], known: list[int], unknown: list[int]) -> list[int]:
    """The counters whose values cannot lie on an axis of one image."""
    sources = [member.source for member in members]
    roles = {members[0].counters[i].role for i in known}
    stacks = any((source.metadata.axes or "Y")[0] != "Y" for source in sources)
    full = len(members) == len(values(members, known)) * len(values(members, unknown))
    alike = len({(source.shape, source.dtype) for source in sources}) == 1
    if unknown and ((stacks and not alike) or (roles & set("TZ") and not (full and alike))):
        return unknown[:1]
    if len(unknown) > 1:  # runs of unequal length, each counted from the start
        runs = [values(group, unknown[-1:]) for group in _split(members, unknown[:-1])]
        if len({run[0] for run in runs}) == 1 and (len(set(map(len, runs))) > 1 or not alike):
            return unknown[:-1]
    channels = [i for i in known if members[0].counters[i].role == "C"]
    if not fits_grid(members, known) and all(
        fits_grid(x, known) for x in _split(members, channels)
    ):
        return channels  # each was binned in its own way
    return []


def _needed(members: Sequence[Member], given: list[int], candidates: Iterable[int]) -> list[int]:
    """Those counters that tell files apart which the others do not. A time of day does not."""
    needed: list[int] = []
    for i in candidates:
        if len(values(members, [*given, *needed, i])) > len(values(members, given + needed)):
            needed.append(i)
    return needed


def _split(members: Sequence[Member], columns: Sequence[int]) -> list[list[Member]]:
    groups = defaultdict(list)
    for member in members:
        groups[member.key(columns)].append(member)
    return list(groups.values())
