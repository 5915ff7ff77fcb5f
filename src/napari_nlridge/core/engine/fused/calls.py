"""The operations of `portable.filters` on numpy arrays: buffers laid out, then a kernel called."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.core.engine.bases import Basis
from napari_nlridge.core.engine.fused import matching, ridge, shrinkage
from napari_nlridge.core.engine.fused.simd import W
from napari_nlridge.core.engine.fused.unrolled import SHIFTS
from napari_nlridge.core.engine.search import Block, Patch, Search, strides

Floats = NDArray[np.float32]


def _round_up(count: int, multiple: int = W) -> int:
    return -(-count // multiple) * multiple


def _zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + 16, np.float32)
    start = -buffer.ctypes.data // 4 % 16
    return buffer[start : start + size].reshape(shape)


def _flat(image: Floats, margin: int = W) -> Floats:
    """A flat copy with `margin` spare floats on both sides, for vectors that overhang."""
    buffer = np.empty(image.size + 2 * margin, np.float32)
    buffer[:margin] = buffer[-margin:] = 0
    flat = buffer[margin:-margin]
    flat.reshape(image.shape)[...] = image
    return flat


def _mask(ones: int) -> Floats:
    return (np.arange(_round_up(ones)) < ones).astype(np.float32)


def _lines(patch: Patch, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """Offsets of a patch's lines, as (planes, lines of a plane)."""
    _, plane, line, _ = strides(shape)
    return np.add.outer(np.arange(patch[0]) * plane, np.arange(patch[1]) * line)


def match(guide: Floats, block: Block, search: Search) -> tuple[Any, Any]:
    shape, (_, height, width), radius = guide.shape[1:], search.patch, search.radius[3]
    lanes = _round_up(2 * radius + 1)
    channels = np.arange(len(guide)) * math.prod(shape)
    planes = np.add.outer(channels, _lines(search.patch, shape)[:, 0]).ravel()

    # Every row of references, and the rows of its window that lie inside the block.
    steps = np.array(strides(shape)[:3])
    rows = np.stack(np.meshgrid(*block.references[:3], indexing="ij"), -1).reshape(-1, 3)
    moves = search.moves()
    last = np.subtract(shape[:3], (1, *search.patch[:2]))
    reached = rows[:, None] + moves
    inside = ((reached >= 0) & (reached <= last)).all(-1)
    shifts = np.broadcast_to(moves @ steps, inside.shape)[inside]
    ranges = np.concatenate([[0], inside.sum(1).cumsum()])

    outside = np.full(shape[3] + lanes, np.inf, np.float32)
    outside[radius : radius + shape[3] - width + 1] = 0
    beyond = np.where(np.arange(lanes) <= 2 * radius, 0, np.inf).astype(np.float32)
    index = np.full((block.size, search.group), -1, np.int32)
    distance = np.empty(index.shape, np.float32)
    shortlist = 2 * search.group + 16 + W
    matching.match(
        _flat(guide, SHIFTS * shape[3] + lanes),
        planes,
        shape[3],
        height,
        width,
        radius,
        rows @ steps,
        block.references[3],
        shifts,
        ranges,
        outside,
        beyond,
        _zeros((shape[3] + 1) * SHIFTS * W),
        _zeros(len(block.references[3]), (len(moves) + SHIFTS) * lanes + 64 + W),
        _zeros(shortlist),
        np.empty(shortlist, np.int32),
        index,
        distance,
    )
    return index, distance


def combine(
    guide: Floats, target: Floats | None, index: Any, patch: Patch, penalty: Floats, gains: Floats
) -> tuple[Floats, Floats]:
    k_row, n_row = _round_up(index.shape[1]), _round_up(math.prod(patch))
    removed, weights = _zeros(2, len(gains), guide.size + W)
    pixels = _flat(guide)
    ridge.combine(
        pixels,
        pixels if target is None else _flat(target),
        target is None,
        index,
        _lines(patch, guide.shape).ravel(),
        patch[2],
        _mask(patch[2]),
        _mask(index.shape[1]),
        np.array(penalty, order="C"),
        np.array(gains, order="C"),
        _zeros(2, k_row * n_row + 2 * W),
        _zeros(n_row * k_row),
        _zeros(2, k_row * k_row),
        removed,
        weights,
    )
    shape = (len(gains), *guide.shape)
    return removed[:, :-W].reshape(shape), weights[:, :-W].reshape(shape)


@functools.cache
def _taps(basis: Basis) -> tuple[Floats, Floats, int]:
    """A basis in the form that `unrolled.separable` takes, and the pitch of its result's lines."""
    _, height, width = basis.patch
    pitch = 1 << (width - 1).bit_length()
    size = _round_up(height * pitch)
    line, column = np.divmod(np.arange(size), pitch)
    along, down = _zeros(2, width, max(pitch, W)), _zeros(2, size // W, height, W)
    for way in range(2):
        across = np.pad(basis.matrices[2][way], ((0, pitch - width), (0, 0)))
        along[way] = across[column[: along.shape[2]]].T
        vertical = np.pad(basis.matrices[1][way], ((0, size), (0, 0)))
        down[way] = vertical[line].reshape(-1, W, height).transpose(0, 2, 1)
    return along, down, pitch


def shrink(
    noisy: Floats, pilot: Floats | None, index: Any, sizes: Any, basis: Basis, level: float
) -> tuple[Floats, Floats]:
    (depth, height, width), (along, down, pitch) = basis.patch, _taps(basis)
    removed, weights = _zeros(2, noisy.size + W)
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
        pitch,
        _mask(width),
        along,
        down,
        basis.matrices[0].astype(np.float32),
        _zeros(3, index.shape[1] * depth * _round_up(height * pitch) + W),
        removed,
        weights,
    )
    shape = (1, *noisy.shape)
    return removed[:-W].reshape(shape), weights[:-W].reshape(shape)
