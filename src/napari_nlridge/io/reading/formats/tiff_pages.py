"""Read regions of a TIFF series, touching only the rows, strips or tiles that they need."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, TIFF, TiffPage, TiffPageSeries

from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.source import (
    Reader,
    Region,
    UnreadableError,
    by_plane,
    check_block,
    extent,
    indices,
    paste,
)

# No stream of these codecs unpacks to more than so many times its size.
_BEST_RATIO: dict[int, int] = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.LZW: 2731,
    COMPRESSION.ZSTD: 32768,
}


class _Page(NamedTuple):
    """Where one page's pixels lie. `layout` is a page of the same form."""

    path: Path
    layout: TiffPage
    offsets: tuple[int, ...]
    sizes: tuple[int, ...]
    decode: Callable[..., Any] | None
    """None if the pixels lie in the file as they are."""


class SeriesPages:
    """The pages of a series, checked against their files. No file is kept open."""

    def __init__(self, series: TiffPageSeries) -> None:
        self._layout = series.keyframe
        self._dtype = series.dtype
        self._cache = BlockCache()
        self._run = series.dataoffset
        self._pages: list[_Page | None]
        if self._run is None:
            self._pages = [page and _locate(page) for page in series]
        else:  # one unbroken run of pixels, which may have a single page header
            self._pages = [_locate(self._layout)]
        self.files = tuple(dict.fromkeys(page.path for page in self._pages if page))
        self.claimed = math.prod(series.shape) // self._layout.size
        self.missing = 0
        if self._run is None:
            self.missing = self.claimed - sum(page is not None for page in self._pages)
        else:
            _check_end(self.files[0], self._run + self.claimed * self._layout.nbytes)

    def reader(self, shape: tuple[int, ...]) -> Reader:
        """A reader of the series as an array of this shape."""
        splits = [i for i in range(len(shape)) if math.prod(shape[i:]) == self._layout.size]
        leading = splits[-1] if splits else 0
        inner = shape[leading:]
        stored = self._layout.shaped  # (separate samples, depth, Y, X, interleaved samples)
        if [n for n in inner if n > 1] != [n for n in stored if n > 1]:
            raise ValueError(f"pages of shape {self._layout.shape} do not make up {shape}")

        def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
            parts = (part for part, size in zip(region, inner, strict=True) if size > 1)
            box = tuple(next(parts) if size > 1 else slice(0, 1) for size in stored)
            number = int(np.ravel_multi_index(index, shape[:leading])) if index else 0
            return self._read_page(number, box).reshape(extent(region))

        return by_plane(leading, self._dtype, read)

    def _read_page(self, number: int, box: Region) -> NDArray[Any]:
        result = np.zeros(extent(box), self._dtype)
        page = self._pages[number if self._run is None else 0]
        if page is None:
            return result
        if self._run is not None:
            _read_rows(page, self._run + number * self._layout.nbytes, box, result)
        elif page.decode is None:
            _read_rows(page, page.offsets[0], box, result)
        else:
            block, grid = _segments(page.layout)
            spans = (
                range(s.start // n, (s.stop - 1) // n + 1) for s, n in zip(box, block, strict=True)
            )
            for cell in itertools.product(*spans):
                i = int(np.ravel_multi_index(cell, grid))
                if page.sizes[i]:
                    pixels = self._cache.get((number, i), partial(_decode, page, i))
                    paste(result, box, pixels, [c * n for c, n in zip(cell, block, strict=True)])
        return result


def _segments(layout: TiffPage) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape of a strip or tile, and how many of them lie along each stored axis."""
    _, _, height, width, samples = layout.shaped
    if layout.is_tiled:
        block = (1, layout.tiledepth, layout.tilelength, layout.tilewidth, samples)
    else:
        block = (1, 1, min(layout.rowsperstrip or height, height), width, samples)
    return block, tuple(-(-size // n) for size, n in zip(layout.shaped, block, strict=True))


def _locate(page: Any) -> _Page:
    layout, path = page.keyframe, Path(page.parent.filehandle.path)
    offsets, sizes = page.dataoffsets, page.databytecounts
    if layout.dtype is None or layout.compression not in TIFF.DECOMPRESSORS:
        raise UnreadableError(
            f"{path.name} uses a pixel type or compression that cannot be read "
            f"({layout.bitspersample} bits, {layout.compression!r}). Export it as plain TIFF."
        )
    block, grid = _segments(layout)
    claimed = layout.size * np.min(layout.bitspersample).item() // 8
    ratio = _BEST_RATIO.get(layout.compression, math.inf)
    sparse = layout.is_tiled and 0 in sizes  # tiles that were never written read as zero
    raw = layout.is_final and all(
        a + size == b for a, size, b in zip(offsets, sizes, offsets[1:], strict=False)
    )
    if (not raw and min(len(offsets), len(sizes)) < math.prod(grid)) or (
        not sparse and claimed > ratio * sum(sizes)
    ):
        raise UnreadableError(
            f"{path.name} claims planes of {layout.imagewidth} x {layout.imagelength} pixels, "
            "more than the file holds."
        )
    ends = (offset + size for offset, size in zip(offsets, sizes, strict=False))
    _check_end(path, offsets[0] + claimed if raw else max(ends), page.parent.filehandle.size)
    if not raw and page is layout:
        check_block(path, math.prod(block) * layout.dtype.itemsize)
    if raw:
        return _Page(path, layout, offsets[:1], (), None)
    file = layout.parent.filehandle
    with ExitStack() as stack:
        if file.closed:  # another file of a set; making a JPEG decoder looks into it
            file.open()
            stack.callback(file.close)
        decode = partial(layout.decode, jpegtables=page.jpegtables, jpegheader=layout.jpegheader)
    return _Page(path, layout, offsets, sizes, decode)


def _check_end(path: Path, end: int, size: int | None = None) -> None:
    size = size or path.stat().st_size
    if end > size:
        raise UnreadableError(
            f"{path.name} is truncated: its header claims {end:,} bytes and the file has "
            f"{size:,}. Copy or export it again."
        )


def _read_rows(page: _Page, start: int, box: Region, result: NDArray[Any]) -> None:
    stored = page.layout.shaped
    dtype = result.dtype.newbyteorder(page.layout.parent.byteorder)
    rows, columns, samples = box[2:]
    height, width = extent(box[2:4])
    if 4 * width >= stored[3]:  # most of each row is wanted: one read beats a seek per row
        pieces, keep = [(0, height, 0, stored[3])], columns
    else:
        pieces, keep = [(y, 1, columns.start, width) for y in range(height)], slice(None)
    with page.path.open("rb") as file:
        for plane, index in zip(
            result.reshape(-1, *result.shape[2:]), indices(box[:2]), strict=True
        ):
            top = (index[0] * stored[1] + index[1]) * stored[2] + rows.start
            for y, count, x, length in pieces:
                file.seek(start + ((top + y) * stored[3] + x) * stored[4] * dtype.itemsize)
                data = np.frombuffer(file.read(count * length * stored[4] * dtype.itemsize), dtype)
                plane[y : y + count] = data.reshape(count, length, stored[4])[:, keep, samples]


def _decode(page: _Page, i: int) -> NDArray[Any]:
    with page.path.open("rb") as file:
        file.seek(page.offsets[i])
        data = file.read(page.sizes[i])
    assert page.decode is not None
    return np.asarray(page.decode(data, i)[0])[None]
