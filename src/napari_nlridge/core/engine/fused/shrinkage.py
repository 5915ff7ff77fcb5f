"""Shrinkage of a group's spectrum: `portable.filters.shrink`, fused."""

from typing import Any

import numpy as np

from napari_nlridge.compiled import kernel
from napari_nlridge.core.engine.fused.algebra import ROWS, Pointer, multiply, round_up
from napari_nlridge.core.engine.fused.simd import (
    W,
    at,
    below,
    fma,
    load,
    pointer,
    reciprocal,
    routine,
    splat,
    store,
    total,
)
from napari_nlridge.core.engine.fused.unrolled import HAAR_ROWS, haar_block, scatter, separable

_haar, _inverse_haar = haar_block(inverse=False), haar_block(inverse=True)


@routine
def _across_patches(x: Pointer, k: int, row: int) -> None:
    """The Haar transform of k rows, in place."""
    stride = 1
    while stride < k:
        for i in range(0, k, stride * HAAR_ROWS):
            _haar(at(x, i * row), min(k // stride, HAAR_ROWS), stride * row, row)
        stride *= HAAR_ROWS


@routine
def _back_across_patches(x: Pointer, k: int, row: int) -> None:
    stride = 1
    while stride * HAAR_ROWS < k:
        stride *= HAAR_ROWS
    while stride:
        for i in range(0, k, stride * HAAR_ROWS):
            _inverse_haar(at(x, i * row), min(k // stride, HAAR_ROWS), stride * row, row)
        stride //= HAAR_ROWS


@routine
def _across_planes(out: Pointer, x: Pointer, matrix: Pointer, depth: int, k: int, row: int) -> None:
    """Multiply the planes of each patch by `matrix`, which has rows of zeros up to `ROWS`."""
    for patch in range(0, k * depth * row, depth * row):
        rows = round_up(depth, ROWS)
        multiply(at(out, patch), matrix, depth, 1, at(x, patch), row, rows, row, depth, False)


@routine
def _transform(
    out: Pointer, image: Pointer, corners: Pointer, count: int, line: int, height: int, taps: Any
) -> None:
    edge, along, down = taps
    separable(out, image, corners, count, line, height, edge, along, down)


@kernel
def shrink(
    noisy: Any,
    pilot: Any,
    wiener: bool,
    level: float,
    index: Any,
    sizes: Any,
    lines: Any,
    line: int,
    width: int,
    pitch: int,
    line_mask: Any,
    along: Any,
    down: Any,
    across: Any,
    corners: Any,
    scratch: Any,
    removed: Any,
    weights: Any,
) -> None:
    """Add what each group's filter removes to `removed`, and its weight to `weights`.

    `along`, `down` and `across` each hold the forward transform, then the inverse one. The first
    row of `corners` is scratch, and the second has the place of each spectrum in `scratch`.
    """
    (depth, height), (_, edge, row) = lines.shape, down.shape
    forward = edge, pointer(along[0]), pointer(down[0])
    back = edge, pointer(along[1]), pointer(down[1])
    deep, shallow = pointer(across[0]), pointer(across[1])
    y, x, spare = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    found, in_turn = pointer(corners[0]), pointer(corners[1])
    one, limit, offsets = splat(1), splat(level), pointer(lines)
    for g in range(len(index)):
        k = sizes[g]
        for j in range(k):
            for d in range(depth):
                found[j * depth + d] = index[g, j] + lines[d, 0]
        for guiding in range(1 + wiener):
            image, out = (pointer(pilot), x) if guiding else (pointer(noisy), y)
            _transform(spare if depth > 1 else out, image, found, k * depth, line, height, forward)
            if depth > 1:
                _across_planes(out, spare, deep, depth, k, row)
            _across_patches(out, k, depth * row)
            out[0] = 0  # the group's mean is never shrunk

        kept = splat(0)
        if wiener:
            for j in range(0, k * depth * row, W):
                guide = load(x, j)
                loss = limit * reciprocal(fma(guide, guide, limit))
                kept = fma(one - loss, one - loss, kept)
                store(y, j, load(y, j) * loss)
        else:
            for j in range(0, k * depth * row, W):
                value = load(y, j)
                loss = below(value * value, limit)
                kept = kept + (one - loss)
                store(y, j, value * loss)
        weight = np.float32(1) / (np.float32(1) + total(kept))

        _back_across_patches(y, k, depth * row)
        if depth > 1:
            _across_planes(spare, y, shallow, depth, k, row)
        _transform(x, spare if depth > 1 else y, in_turn, k * depth, pitch, height, back)
        for j in range(k):
            weights[index[g, j]] += weight
        for j in range(k * depth):
            patch, mask = at(x, j * row), pointer(line_mask)
            scatter(pointer(removed), found[j], patch, pitch, weight, mask, offsets, height, width)
