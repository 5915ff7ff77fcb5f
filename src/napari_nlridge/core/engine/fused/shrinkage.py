"""Shrinkage of a group's spectrum: `portable.filters.shrink`, fused."""

from typing import Any

import numpy as np

from napari_nlridge.core.engine.fused.algebra import Pointer
from napari_nlridge.core.engine.fused.patch_rows import scatter
from napari_nlridge.core.engine.fused.simd import (
    W,
    at,
    below,
    fma,
    kernel,
    load,
    pointer,
    routine,
    splat,
    store,
    total,
)
from napari_nlridge.core.engine.fused.unrolled import separable


@routine
def _butterflies(x: Pointer, k: int, row: int, stride: int) -> None:
    """One level of the Haar transform across patches, in place. It is its own inverse."""
    scale = splat(np.sqrt(0.5))
    for i in range(0, k, 2 * stride):
        for j in range(i * row, (i + 1) * row, W):
            a, b = load(x, j) * scale, load(x, j + stride * row) * scale
            store(x, j, a + b)
            store(x, j + stride * row, a - b)


@routine
def _across_planes(out: Pointer, x: Pointer, matrix: Any, k: int, row: int) -> None:
    """Multiply the planes of each patch by `matrix`."""
    depth = len(matrix)
    for patch in range(0, k * depth, depth):
        for i in range(depth):
            for j in range(0, row, W):
                value = splat(0)
                for d in range(depth):
                    value = fma(splat(matrix[i, d]), load(x, (patch + d) * row + j), value)
                store(out, (patch + i) * row + j, value)


@routine
def _analyse(
    out: Pointer,
    spare: Pointer,
    image: Pointer,
    members: Any,
    lines: Any,
    line: int,
    along: Any,
    down: Any,
    across: Any,
) -> None:
    """The group's spectrum, with a row for each plane of each patch."""
    k, (depth, height), (width, period) = len(members), lines.shape, along.shape
    row, planes = len(down) * W, out if depth == 1 else spare
    for j in range(k):
        for d in range(depth):
            plane, corner = at(planes, (j * depth + d) * row), at(image, members[j] + lines[d, 0])
            separable(
                plane, corner, line, height, width, pointer(along), pointer(down), period, row
            )
    if depth > 1:
        _across_planes(out, planes, across, k, row)
    stride = 1
    while stride < k:
        _butterflies(out, k, depth * row, stride)
        stride *= 2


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
    pitch: int,
    line_mask: Any,
    along: Any,
    down: Any,
    across: Any,
    scratch: Any,
    removed: Any,
    weights: Any,
) -> None:
    """Add what each group's filter removes to `removed`, and its weight to `weights`.

    `along`, `down` and `across` each hold the forward transform, then the inverse one.
    """
    (depth, height), (_, width, period), row = lines.shape, along.shape, down.shape[1] * W
    back_along, back_down = pointer(along[1]), pointer(down[1])
    y, x, spare = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    one, limit = splat(1), splat(level)
    for g in range(len(index)):
        k = sizes[g]
        members = index[g, :k]
        _analyse(y, spare, pointer(noisy), members, lines, line, along[0], down[0], across[0])
        y[0] = 0  # the group's mean is never shrunk
        kept = splat(0)
        if wiener:
            _analyse(x, spare, pointer(pilot), members, lines, line, along[0], down[0], across[0])
            x[0] = 0
            for j in range(0, k * depth * row, W):
                guide = load(x, j)
                loss = limit / fma(guide, guide, limit)
                kept = fma(one - loss, one - loss, kept)
                store(y, j, load(y, j) * loss)
        else:
            for j in range(0, k * depth * row, W):
                value = load(y, j)
                loss = below(value * value, limit)
                kept = kept + (one - loss)
                store(y, j, value * loss)
        weight = np.float32(1) / (np.float32(1) + total(kept))

        stride = k // 2
        while stride:
            _butterflies(y, k, depth * row, stride)
            stride //= 2
        if depth > 1:
            _across_planes(spare, y, across[1], k, row)
        for j in range(k * depth):
            source = at(y if depth == 1 else spare, j * row)
            separable(
                at(x, j * row), source, pitch, height, width, back_along, back_down, period, row
            )
        for j in range(k):
            weights[members[j]] += weight
            corner, mask = at(pointer(removed), members[j]), pointer(line_mask)
            for d in range(depth):
                plane = at(x, (j * depth + d) * row)
                scatter(corner, plane, pitch, weight, mask, pointer(lines[d]), height, width)
