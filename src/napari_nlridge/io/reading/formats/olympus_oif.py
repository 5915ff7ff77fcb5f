"""Olympus FluoView OIF and OIB: a TIFF for each plane, in a folder or in one compound file."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import Any

import oiffile
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, steps, to_micrometers, to_seconds
from napari_nlridge.io.reading.arranging import arrange, tabulate
from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.source import Region, Source, UnreadableError, by_plane

# Reference images and thumbnails have other names, such as s_C001-R001.tif.
_PLANE = re.compile(r"(.*?)_?((?:[A-Z]\d{3,})+)\.tif")


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    folder = path.with_name(path.name + ".files")
    if path.suffix.lower() == ".oif" and not folder.is_dir():
        raise UnreadableError(
            f"{path.name} needs the folder {folder.name} beside it. Copy that too."
        )
    file = stack.enter_context(oiffile.OifFile(path))
    sets: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(dict)
    for name in sorted(file.glob()):
        if match := _PLANE.fullmatch(PurePath(name).name):
            letters, numbers = zip(*re.findall(r"([A-Z])(\d+)", match[2]), strict=True)
            sets[letters][name] = [int(number) - 1 for number in numbers]
    if not sets:
        raise ValueError("it holds no planes")
    letters, places = max(sets.items(), key=lambda entry: len(entry[1]))
    axes = {
        str(section.get("AxisCode")): section
        for title, section in file.mainfile.items()
        if re.fullmatch(r"Axis \d+ Parameters Common", title)
    }
    used = sorted({at[letters.index("C")] for at in places.values()}) if "C" in letters else [0]
    rows = [
        [used.index(i) if x == "C" else i for x, i in zip(letters, at, strict=True)]
        for at in places.values()
    ]
    planned = [len(used) if x == "C" else int(axes.get(x, {}).get("MaxSize") or 1) for x in letters]
    table = tabulate(rows, planned)
    kept = [x for x, n in zip(letters, table.shape, strict=True) if n > 1]
    kinds = {"T": "T", "Z": "Z", "C": "C"} | ({} if "C" in kept else {"L": "C"})
    names, cache = list(places), BlockCache()
    first = file.asarray(names[0])
    file.asarray(names[-1])  # a truncated file fails here, and not after hours of work

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        return cache.get(index, lambda: file.asarray(names[index[0]]).reshape(first.shape))[region]

    files = (path,) if file.is_oib else (path, *(path.parent / name for name in names))
    metadata = _metadata(file.mainfile, axes, used, kept)
    planes = Source(
        (len(names), *first.shape), first.dtype, by_plane(1, first.dtype, read), metadata, files
    )
    labels = "".join(kinds.get(x, "Q") for x in kept) + "YXS"[: first.ndim]
    return arrange(planes, table.squeeze(), labels)


def _metadata(main: Any, axes: dict[str, Any], channels: list[int], kept: list[str]) -> Metadata:
    image = main.get("Reference Image Parameter", {})
    scale = {
        axis: to_micrometers(
            _number(image.get(f"{side}ConvertValue")), image.get(f"{side}Unit", "")
        )
        for axis, side in (("X", "Width"), ("Y", "Height"))
    }
    for axis, convert, unit in (("Z", to_micrometers, "nm"), ("T", to_seconds, "ms")):
        if axis in kept and axis in axes:
            own = axes[axis]
            start, end, step = (
                _number(own.get(x)) for x in ("StartPosition", "EndPosition", "Interval")
            )
            spanned = (end - start) / max(int(own.get("MaxSize") or 1) - 1, 1)
            # A movie's interval is 0 when it ran as fast as it could.
            value = spanned or step if axis == "T" else step or spanned
            scale[axis] = convert(value, own.get("PixUnit") or own.get("UnitName") or unit)
    each = [main.get(f"Channel {c + 1} Parameters", {}) for c in channels]
    dyes = (str(x.get("DyeName", "")).replace("(null)", "").replace("None", "") for x in each)
    names = tuple(dye or str(x.get("CH Name", "")) for dye, x in zip(dyes, each, strict=True))
    return Metadata(scale=steps(**scale), channel_names=names)


def _number(value: Any) -> float:
    """It writes 0.207 as "0,207.0" where the computer's locale has a decimal comma."""
    text = str(value or 0)
    return (
        to_micrometers(text.removesuffix(".0").replace(",", ".") if "," in text else text, "um")
        or 0
    )
