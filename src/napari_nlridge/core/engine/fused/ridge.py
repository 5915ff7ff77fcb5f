"""Linear combinations of the patches of a group: `portable.filters.combine`, fused."""

from typing import Any

import numpy as np

from napari_nlridge.core.engine.fused.algebra import ROWS, Pointer, invert, multiply, round_up
from napari_nlridge.core.engine.fused.patch_rows import gather, scatter
from napari_nlridge.core.engine.fused.simd import (
    W,
    at,
    fma,
    kernel,
    load,
    pointer,
    routine,
    splat,
    store,
    total,
    transpose_square,
)
from napari_nlridge.core.engine.search import OVERSHOOT, STABILITY


@routine
def _gather_centred(
    out: Pointer, row: int, image: Pointer, members: Any, lines: Any, width: int
) -> None:
    """The group's patches as rows, less their mean."""
    k = len(members)
    for j in range(k):
        gather(at(out, j * row), at(image, members[j]), pointer(lines), len(lines), width)
    for x in range(0, row, W):
        first, even, odd = load(out, x), splat(0), splat(0)
        for j in range(k % 2, k, 2):  # the first patch adds nothing
            even = even + (load(out, j * row + x) - first)
            odd = odd + (load(out, (j + 1) * row + x) - first)
        mean = fma(even + odd, splat(1 / k), first)
        for j in range(k):
            store(out, j * row + x, load(out, j * row + x) - mean)


@kernel
def combine(
    guide: Any,
    target: Any,
    same: bool,
    index: Any,
    lines: Any,
    width: int,
    line_mask: Any,
    group_mask: Any,
    ridge: Any,
    gains: Any,
    patches: Any,
    transposed: Any,
    squares: Any,
    removed: Any,
    weights: Any,
) -> None:
    """Add each group's correction to `removed`, and its weights to `weights`, once per gain.

    `patches`, `transposed` and `squares` are zeroed scratch.
    """
    k, n = index.shape[1], len(lines) * width
    size, k_row, n_row = round_up(k, ROWS), round_up(k, W), round_up(n, W)
    x, corrections, xt = pointer(patches[0]), pointer(patches[1]), pointer(transposed)
    a, m, real = pointer(squares[0]), pointer(squares[1]), pointer(group_mask)
    for g in range(len(index)):
        _gather_centred(x, n_row, pointer(guide), index[g], lines, width)
        for i in range(0, k_row, W):
            for j in range(0, n_row, W):
                transpose_square(at(xt, j * k_row + i), k_row, at(x, i * n_row + j), n_row)
        for i in range(0, size, W):
            out, left, rows = at(a, i * k_row + i), at(x, i * n_row), min(W, size - i)
            multiply(out, left, n_row, 1, at(xt, i), k_row, rows, k_row - i, n, False)

        trace = np.float32(0)
        for i in range(k):
            trace += a[i * k_row + i]
        penalty = np.float32(n * ridge[g] + STABILITY * trace)
        lift = splat(trace / (k * k))
        for i in range(k):
            for j in range(i // W * W, k_row, W):
                store(a, i * k_row + j, fma(lift, load(real, j), load(a, i * k_row + j)))
        for i in range(size):
            a[i * k_row + i] += penalty
        invert(a, m, size, k_row, penalty)

        along_ones = splat(-1 / (k * penalty + trace))
        for i in range(k):
            for j in range(0, k_row, W):
                store(a, i * k_row + j, fma(along_ones, load(real, j), load(a, i * k_row + j)))
        if not same:
            _gather_centred(x, n_row, pointer(target), index[g], lines, width)
        multiply(corrections, a, k_row, 1, x, n_row, size, n_row, k, False)

        for i in range(k):
            squared = splat(0)
            for j in range(0, k_row, W):
                entries = load(a, i * k_row + j)
                squared = fma(entries, entries, squared)
            norm, diagonal = max(total(squared), np.float32(1e-30)), a[i * k_row + i]
            best = max(diagonal, np.float32(0)) / norm
            for o in range(len(gains)):
                gain = np.float32(n) * gains[o, g]
                gain = min(gain, best + best, max(best, np.float32(OVERSHOOT) * best - gain))
                energy = np.float32(1) - gain * (diagonal + diagonal - gain * norm)
                weight = np.float32(1) / max(energy, np.float32(1 / k))
                weights[o, index[g, i]] += weight
                scatter(
                    at(pointer(removed), o * removed.shape[1] + index[g, i]),
                    at(corrections, i * n_row),
                    width,
                    weight * gain,
                    pointer(line_mask),
                    pointer(lines),
                    len(lines),
                    width,
                )
