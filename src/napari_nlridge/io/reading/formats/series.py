"""A folder of numbered files as one series."""

from __future__ import annotations

import math
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.reading.dispatch import SUFFIXES, open_images
from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.source import (
    POSITION,
    UNLABELLED,
    Region,
    Source,
    UnreadableError,
    by_plane,
    scenes,
)

_CACHED_BYTES = 64 * 2**20
_NUMBER = re.compile(r"([0-9]+)")
# What the word before a number says that it counts.
_COUNTERS = {
    word: letter
    for letter, words in {
        "T": "t tp time frame",
        "Z": "z slice plane",
        "C": "c ch channel w",
        POSITION: "s p xy pos position site well field",
    }.items()
    for word in words.split()
}


def natural_order(path: Path) -> list[Any]:
    """A sort key that puts plane 2 before plane 10."""
    parts = _NUMBER.split(path.as_posix().casefold())
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)], path]


def is_image_name(path: Path) -> bool:
    """Whether a name found in a folder is an image's, and no hidden or system file's."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith(".")


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    """One series for each set of names that differ only in their numbers."""
    sets: dict[tuple[str, ...], list[Path]] = {}
    for file in sorted(filter(is_image_name, path.iterdir()), key=natural_order):
        sets.setdefault(tuple(_NUMBER.split(file.stem.casefold())[::2]), []).append(file)
    numbered = {words: files for words, files in sets.items() if len(files) > 1} or sets
    others = [files[0].name for words, files in sets.items() if words not in numbered]
    notes = (f"Not part of the series: {', '.join(others)}.",) if others else ()
    return [source for words, files in numbered.items() for source in _stack(words, files, notes)]


def _stack(words: tuple[str, ...], files: list[Path], notes: tuple[str, ...]) -> list[Source]:
    first = _header(files[0])
    for file in files[1:]:
        other = _header(file)
        if (other.shape, other.dtype) != (first.shape, first.dtype):
            raise UnreadableError(
                f"{file.name} ({other.shape}, {other.dtype}) does not match {files[0].name} "
                f"({first.shape}, {first.dtype}), so they are not one series. Move it away."
            )
    labels, sizes, remarks = _counters(words, files)
    inner = first.metadata.axes or ""
    labels = "".join(UNLABELLED if x in inner else x for x in labels)

    cache, small = BlockCache(), math.prod(first.shape) * first.dtype.itemsize <= _CACHED_BYTES

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        file = files[np.ravel_multi_index(index, sizes) if index else 0]
        return cache.get(index, lambda: _read(file, ()))[region] if small else _read(file, region)

    notes += first.metadata.notes + remarks
    metadata = replace(first.metadata, name=files[0].stem, notes=notes, record=None)
    if "C" in labels or "C" not in inner:  # a lone plane's label is rarely its channel's name
        metadata = replace(metadata, channel_names=())
    reader = by_plane(len(sizes), first.dtype, read)
    source = Source((*sizes, *first.shape), first.dtype, reader, metadata, tuple(files))
    return scenes(source, labels + inner)


def _read(file: Path, region: Region) -> NDArray[Any]:
    with open_images(file) as sources:
        return sources[0][region]


def _header(file: Path) -> Source:
    with open_images(file) as sources:
        if len(sources) > 1 or len(sources[0].files) > 1:
            raise UnreadableError(f"{file.name} is a series by itself. Open it as a single file.")
        return sources[0]


def _counters(
    words: tuple[str, ...], files: list[Path]
) -> tuple[str, tuple[int, ...], tuple[str, ...]]:
    """The axes that the numbers in the names run through, their lengths, and any remarks."""
    columns = zip(*(map(int, _NUMBER.findall(file.stem)) for file in files), strict=True)
    labels, values = "", []
    for word, column in zip(words, columns, strict=False):
        if len(set(column)) > 1:
            last_word = re.split(r"[^a-z]", word.rstrip("_-= ."))[-1]
            labels += _COUNTERS.get(last_word, UNLABELLED)
            values.append(sorted(set(column)))
    sizes = tuple(map(len, values))
    if math.prod(sizes) == len(files):
        uneven = any(len(set(np.diff(numbers))) > 1 for numbers in values)
        return labels, sizes, ("The numbering has gaps; are files missing?",) * uneven
    if len(labels.replace(UNLABELLED, "")) > 1 or len(files) not in sizes:
        raise UnreadableError(
            f"The numbers in names like {files[0].name} call for {math.prod(sizes)} files, but "
            f"there are {len(files)}. Complete the series, or move the odd files away."
        )
    # One counter, beside other numbers such as the time of day.
    return labels.replace(UNLABELLED, "") or UNLABELLED, (len(files),), ()
