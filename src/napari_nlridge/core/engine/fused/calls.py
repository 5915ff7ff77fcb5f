"""The operations of `portable.filters` on numpy arrays: buffers laid out, then a kernel called."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.core.engine.bases import Basis
from napari_nlridge.core.engine.fused import matching, ridge, shrinkage
from napari_nlridge.core.engine.fused.algebra import ROWS
from napari_nlridge.core.engine.fused.simd import W
from napari_nlridge.core.engine.fused.unrolled import SHIFTS, spectrum_layout
from napari_nlridge.core.engine.search import PIECE, Block, Extent, Patch, Search, strides

Floats = NDArray[np.float32]

_SPARE = 32
"""Floats after a buffer's end, which whole vectors and pieces may reach."""


def round_up(count: int, multiple: int = W) -> int:
    return -(-count // multiple) * multiple


def zeros(*shape: int) -> Floats:
    return _aligned(np.zeros, *shape)


def _aligned(make: Callable[..., Floats], *shape: int) -> Floats:
    """An array that starts on a cache line, with more before it for pieces that overhang."""
    size = math.prod(shape)
    buffer = make(size + 32, np.float32)
    start = 16 + -buffer.ctypes.data // 4 % 16
    return buffer[start : start + size].reshape(shape)


def _flat(image: Floats, margin: int = _SPARE) -> Floats:
    """A flat copy with `margin` spare floats on both sides, for vectors that overhang."""
    buffer = np.empty(image.size + 2 * margin, np.float32)
    buffer[:margin] = buffer[-margin:] = 0
    flat = buffer[margin:-margin]
    flat.reshape(image.shape)[...] = image
    return flat


@functools.cache
def _mask(ones: int, before: int = 0) -> Floats:
    return np.pad(np.ones(ones, np.float32), (before, _SPARE))


@functools.lru_cache(256)
def _pieces(patch: Patch, shape: tuple[int, ...]) -> tuple[Any, Any, Floats]:
    """How to pack a patch into whole vectors: see `ridge._gather_centred`."""
    place = np.arange(math.prod(patch))
    line, column = np.divmod(place, patch[2])
    begins = (column == 0) | (place % W == 0)
    masks = zeros(int(begins.sum()), W)
    masks[begins.cumsum() - 1, place % W] = 1
    offsets = (_lines(patch, shape).ravel()[line] + column - place % W)[begins]
    return np.searchsorted(place[begins], range(0, place.size + W, W)), offsets, masks


@functools.lru_cache(256)
def _lines(patch: Patch, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Offsets of a patch's lines, as (planes, lines of a plane)."""
    _, plane, line, _ = strides(shape)
    return np.add.outer(np.arange(patch[0]) * plane, np.arange(patch[1]) * line)


@functools.lru_cache(256)
def _rows(grids: tuple[Extent, ...], shape: Extent, search: Search) -> tuple[Any, Any, Any]:
    """Every row of references, and the rows of its window that lie inside the block."""
    steps = np.array(strides(shape)[:3])
    rows = np.stack(np.meshgrid(*grids, indexing="ij"), -1).reshape(-1, 3)
    moves = search.moves()
    last = np.subtract(shape[:3], (1, *search.patch[:2]))
    reached = rows[:, None] + moves
    inside = ((reached >= 0) & (reached <= last)).all(-1)
    shifts = np.broadcast_to(moves @ steps, inside.shape)[inside]
    return rows @ steps, shifts, np.concatenate([[0], inside.sum(1).cumsum()])


@functools.lru_cache(256)
def _window(shape: Extent, search: Search) -> tuple[Any, Floats, Floats]:
    """The offsets of a patch's planes, and the candidates to leave out: see `matching.match`."""
    radius, lanes = search.radius[3], round_up(2 * search.radius[3] + 1)
    channels = np.arange(shape[0]) * math.prod(shape[1:])
    planes = np.add.outer(channels, _lines(search.patch, shape[1:])[:, 0]).ravel()
    outside = np.full(shape[4] + lanes, np.inf, np.float32)
    outside[radius : radius + shape[4] - search.patch[2] + 1] = 0
    return planes, outside, np.where(np.arange(lanes) <= 2 * radius, 0, np.inf).astype(np.float32)


def match(guide: Floats, block: Block, search: Search) -> tuple[Any, Any]:
    shape, (_, height, width), radius = guide.shape[1:], search.patch, search.radius[3]
    planes, outside, beyond = _window(guide.shape, search)
    lanes = len(beyond)
    grids = tuple(tuple(grid.tolist()) for grid in block.references[:3])
    rows, shifts, ranges = _rows(grids, shape, search)
    index = np.full((block.size, search.group), -1, np.int32)
    distance = np.empty(index.shape, np.float32)
    shortlist = round_up(2 * search.group + 16 + 2 * W)
    distances_each = (len(search.moves()) + SHIFTS) * lanes + 64 + W
    matching.match(
        _flat(guide, SHIFTS * shape[3] + lanes),
        planes,
        shape[3],
        height,
        width,
        radius,
        rows,
        block.references[3],
        shifts,
        ranges,
        outside,
        beyond,
        zeros((shape[3] + 1) * SHIFTS * W),
        _aligned(np.empty, len(block.references[3]), distances_each),
        zeros(2, shortlist),
        np.empty(shortlist, np.int32),
        index,
        distance,
    )
    return index, distance


def combine(
    guide: Floats,
    target: Floats | None,
    index: Any,
    patch: Patch,
    penalty: Floats,
    gains: Floats,
    flat: float = 0.0,
) -> tuple[Floats, Floats]:
    k_row, n_row = round_up(index.shape[1]), round_up(math.prod(patch))
    removed, weights = zeros(2, len(gains), round_up(guide.size + _SPARE, 16))
    pixels = _flat(guide)
    ridge.combine(
        pixels,
        pixels if target is None else _flat(target),
        target is None,
        index,
        _lines(patch, guide.shape).ravel(),
        patch[2],
        *_pieces(patch, guide.shape),
        _mask(patch[2], PIECE),
        _mask(index.shape[1]),
        np.array(penalty, order="C"),
        np.array(gains, order="C"),
        float(flat),
        zeros(2, k_row * n_row + _SPARE),
        zeros(n_row * k_row),
        zeros(2, k_row * (k_row + 1)),  # rows that lie 4 kB apart would share a cache's sets
        zeros(4, k_row),
        removed,
        weights,
    )
    shape = (len(gains), *guide.shape)
    return removed[:, : guide.size].reshape(shape), weights[:, : guide.size].reshape(shape)


@functools.cache
def _taps(basis: Basis) -> tuple[Floats, Floats, Floats]:
    """A basis along lines and down columns, as `unrolled.separable` takes it, and across planes."""
    depth, height, width = basis.patch
    edge = max(height, width)
    pitch, size = spectrum_layout(edge)
    line, column = np.divmod(np.arange(size), pitch)
    along, down = zeros(2, edge, max(pitch, W)), zeros(2, edge, size)
    across = zeros(2, round_up(depth, ROWS), depth)
    across[:, :depth] = basis.matrices[0]
    for way in range(2):
        upright, level = (np.pad(x[way], ((0, size), (0, 0))) for x in basis.matrices[1:])
        along[way, :width], down[way, :height] = level[column[: along.shape[2]]].T, upright[line].T
    return along, down, across


def shrink(
    noisy: Floats, pilot: Floats | None, index: Any, sizes: Any, basis: Basis, level: float
) -> tuple[Floats, Floats]:
    (_, height, width), planes = basis.patch, index.shape[1] * basis.patch[0]
    pitch, size = spectrum_layout(max(height, width))
    removed, weights = zeros(2, noisy.size + _SPARE)
    pixels = _flat(noisy)
    shrinkage.shrink(
        pixels,
        pixels if pilot is None else _flat(pilot),
        pilot is not None,
        float(level),
        index,
        sizes,
        _lines(basis.patch, noisy.shape),
        noisy.shape[3],
        width,
        pitch,
        _mask(width, PIECE),
        *_taps(basis),
        np.tile(np.arange(planes) * size, (2, 1)),
        zeros(3, (planes + ROWS) * size + _SPARE),
        removed,
        weights,
    )
    shape = (1, *noisy.shape)
    return removed[:-_SPARE].reshape(shape), weights[:-_SPARE].reshape(shape)
