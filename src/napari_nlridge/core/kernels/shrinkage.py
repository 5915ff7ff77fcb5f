"""Shrinkage of a group's spectrum: `core.portable.shrink`, fused."""

from typing import Any

import numpy as np

from .algebra import ROWS, Pointer, multiply, round_up
from .patches import gather, scatter
from .simd import W, at, below, fma, kernel, load, pointer, routine, splat, store, total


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
    width: int,
    basis: Any,
    depth_basis: Any,
) -> None:
    """The group's spectrum, with a row for each plane of each patch."""
    k, (depth, height), (n, row) = len(members), lines.shape, basis.shape
    packed = spare if depth == 1 else out
    for j in range(k):
        for d in range(depth):
            plane, its_lines = at(packed, (j * depth + d) * row), pointer(lines[d])
            gather(plane, at(image, members[j]), its_lines, height, width)
    if depth > 1:
        _across_planes(spare, packed, depth_basis, k, row)
    multiply(out, spare, row, 1, pointer(basis), row, round_up(k * depth, ROWS), row, n, False)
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
    width: int,
    line_mask: Any,
    bases: Any,
    depth_bases: Any,
    scratch: Any,
    removed: Any,
    weights: Any,
) -> None:
    """Add what each group's filter removes to `removed`, and its weight to `weights`.

    `bases` and `depth_bases` each hold the forward matrix, then the inverse one.
    """
    (depth, height), (_, n, row) = lines.shape, bases.shape
    y, x, spare = pointer(scratch[0]), pointer(scratch[1]), pointer(scratch[2])
    one, limit = splat(1), splat(level)
    for g in range(len(index)):
        k = sizes[g]
        members = index[g, :k]
        _analyse(y, spare, pointer(noisy), members, lines, width, bases[0], depth_bases[0])
        y[0] = 0  # the group's mean is never shrunk
        kept = splat(0)
        if wiener:
            _analyse(x, spare, pointer(pilot), members, lines, width, bases[0], depth_bases[0])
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
            _across_planes(spare, y, depth_bases[1], k, row)
        spectrum, rows = (y if depth == 1 else spare), round_up(k * depth, ROWS)
        multiply(x, spectrum, row, 1, pointer(bases[1]), row, rows, row, n, False)
        for j in range(k):
            weights[members[j]] += weight
            corner, mask = at(pointer(removed), members[j]), pointer(line_mask)
            for d in range(depth):
                plane = at(x, (j * depth + d) * row)
                scatter(corner, plane, weight, mask, pointer(lines[d]), height, width)
