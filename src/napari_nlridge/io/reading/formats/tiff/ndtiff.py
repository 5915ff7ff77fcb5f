"""NDTiff, of Pycro-Manager and Micro-Magellan: an index names each plane's place on any axes."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, read_ndtiff_index

from napari_nlridge.io.metadata import Metadata, even_step, mean_interval, steps
from napari_nlridge.io.reading.arranging import Table, arrange, first_plane, frames_along, tabulate
from napari_nlridge.io.reading.formats.tiff.micromanager import from_tags
from napari_nlridge.io.reading.formats.tiff.pages import Pages
from napari_nlridge.io.reading.source import POSITION, Source, UnreadableError

_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_MOST_COMPARED = 50
_POSITIONS = ("position", "row", "column", "well", "site", "tile")


def open_dataset(tif: TiffFile) -> list[Source]:
    folder, layout = Path(tif.filehandle.dirname), tif.pages.first
    index = folder / "NDTiff.index"
    entries = list(read_ndtiff_index(index))
    _check(tif, index, entries)
    summary = (tif.micromanager_metadata or {}).get("Summary", {})
    # Exploring acquisitions name the depth after the focus drive.
    letters = {str(summary.get("Core-Focus")).lower(): "Z"} | _LETTERS
    letters |= dict.fromkeys(_POSITIONS, POSITION)
    values = _values([entry[0] for entry in entries])
    labels = {name: letters.get(name.lower(), "Q") for name in values}
    names = sorted(
        (x for x in values if len(values[x]) > 1), key=lambda x: "PQTZC".index(labels[x])
    )
    ranks = {name: {value: i for i, value in enumerate(values[name])} for name in names}
    table = tabulate([[ranks[x].get(entry[0].get(x), 0) for x in names] for entry in entries])
    axes = "".join(labels[name] for name in names)
    positions = [name for name in names if labels[name] == POSITION]
    channels = tuple(str(x) for x in values.get("channel", ()) if isinstance(x, str))

    def tags(number: int) -> dict[str, Any]:
        _, name, *_, offset, size, _ = entries[number]
        with (folder / name).open("rb") as file:
            file.seek(offset)
            return json.loads(file.read(size).rstrip(b"\0") or "{}")

    def along(axis: str, own: Table, key: str) -> list[float]:
        """A note's values on the planes that follow the first along one axis."""
        at = axes.replace(POSITION, "").find(axis)
        unbroken = frames_along(own, at)[:_MOST_COMPARED] if at >= 0 else []
        return [float(found[key]) for found in map(tags, unbroken) if key in found]

    def describe(at: tuple[int, ...], own: Table) -> Metadata:
        found = from_tags(summary, tags(first_plane(own)))
        interval = mean_interval(ms / 1000 for ms in along("T", own, "ElapsedTime-ms"))
        depth = even_step(along("Z", own, "ZPosition_um_Intended"))
        name = " ".join(f"{x} {values[x][i]}" for x, i in zip(positions, at, strict=True))
        scale = found.scale | steps(T=interval, Z=depth)
        return replace(found, scale=scale, channel_names=channels or found.channel_names, name=name)

    pages = Pages.indexed(layout, [(folder / entry[1], entry[2]) for entry in entries])
    planes = pages.source(layout.shape, Metadata())
    planes = replace(planes, files=(*planes.files, index))
    return arrange(planes, table, axes + layout.axes, describe)


def _values(places: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Each axis's values: numbers in order, with any gaps in time or depth; names as they came."""
    values: dict[str, list[Any]] = {}
    for name in dict.fromkeys(name for place in places for name in place):
        seen = list(dict.fromkeys(place[name] for place in places if name in place))
        if all(isinstance(value, int) for value in seen):
            low, high = min(seen), max(seen)
            filled = name.lower() in ("time", "z") and high - low < 2 * len(seen)
            step = int(np.gcd.reduce(np.subtract(seen, low))) or 1
            seen = list(range(low, high + 1, step)) if filled else sorted(seen)
        values[name] = seen
    return values


def _check(tif: TiffFile, index: Path, entries: list[Any]) -> None:
    page = tif.pages.first
    if tif.filename not in {entry[1] for entry in entries}:
        raise UnreadableError(
            f"{index.name} does not list {tif.filename}. Keep each acquisition in its own folder, "
            "under its original names."
        )
    if any((e[4], e[3], e[5], e[6]) != (*page.shape[:2], entries[0][5], 0) for e in entries):
        raise UnreadableError(
            f"The planes of {tif.filename} are compressed, or differ in size or type. Export them "
            "as OME-TIFF."
        )
    if sum(entry[1] == tif.filename for entry in entries) < len(tif.pages) - 1:
        raise UnreadableError(f"{index.name} is truncated: it lists too few planes. Copy it again.")
    for name in {entry[1] for entry in entries}:
        if not (index.parent / name).is_file():
            raise UnreadableError(
                f"{tif.filename} is one of a set of files, and {name} is missing."
            )
