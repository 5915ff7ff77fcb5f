"""Linear combinations of the patches of a group: `portable.filters.combine`, fused."""

from typing import Any

import numpy as np

from napari_nlridge.compiled import kernel
from napari_nlridge.core.engine.fused.algebra import ROWS, Pointer, invert, multiply, round_up
from napari_nlridge.core.engine.fused.simd import (
    W,
    at,
    fma,
    larger,
    load,
    pointer,
    routine,
    smaller,
    splat,
    store,
    total,
    transpose_square,
)
from napari_nlridge.core.engine.fused.unrolled import scatter
from napari_nlridge.core.engine.search import OVERSHOOT, STABILITY


@routine
def _gather_centred(
    out: Pointer, row: int, image: Pointer, members: Pointer, k: int, pieces: Any
) -> Any:
    """The group's patches as rows, less their mean. Returns the sum of their squares.

    Vector v of a row is the sum of pieces ends[v]:ends[v + 1], each a masked part of one line.
    """
    (ends, offsets, masks), energy = pieces, splat(0)
    for v in range(row // W):
        column, start, stop = at(out, v * W), ends[v], ends[v + 1]
        first, summed = splat(0), splat(0)
        for p in range(start, stop):
            first = first - load(masks, p * W) * load(image, members[0] + offsets[p])
        for j in range(0, k, 4):  # beyond the last, the first patch again, which gives zeros
            c0 = at(image, members[j])
            c1 = at(image, members[j + 1 if j + 1 < k else 0])
            c2 = at(image, members[j + 2 if j + 2 < k else 0])
            c3 = at(image, members[j + 3 if j + 3 < k else 0])
            x0 = x1 = x2 = x3 = first
            for p in range(start, stop):
                mask, offset = load(masks, p * W), offsets[p]
                x0, x1 = fma(mask, load(c0, offset), x0), fma(mask, load(c1, offset), x1)
                x2, x3 = fma(mask, load(c2, offset), x2), fma(mask, load(c3, offset), x3)
            store(column, j * row, x0)
            store(column, (j + 1) * row, x1)
            store(column, (j + 2) * row, x2)
            store(column, (j + 3) * row, x3)
            summed = summed + ((x0 + x1) + (x2 + x3))
        mean, squared = summed * splat(1 / k), splat(0)
        for j in range(k):
            centred = load(column, j * row) - mean
            squared = squared + centred * centred
            store(column, j * row, centred)
        energy = energy + squared
    return total(energy)


@routine
def _precision(
    a: Pointer, x: Pointer, k: int, n: int, trace: float, penalty: float, scratch: Any
) -> None:
    """Fill `a` with the matrix B for the centred group `x`, and note its diagonal and norms."""
    size, k_row, n_row = round_up(k, ROWS), round_up(k, W), round_up(n, W)
    xt, m, real, diagonals, norms = scratch
    for i in range(0, k_row, W):
        for j in range(0, n_row, W):
            transpose_square(at(xt, j * k_row + i), k_row, at(x, i * n_row + j), n_row)
    for i in range(0, size, W):
        out, left, rows = at(a, i * k_row + i), at(x, i * n_row), min(W, size - i)
        multiply(out, left, n_row, 1, at(xt, i), k_row, rows, k_row - i, n, False)

    lift = splat(trace / (k * k))
    for i in range(k):
        for j in range(i // W * W, k_row, W):
            store(a, i * k_row + j, fma(lift, load(real, j), load(a, i * k_row + j)))
    for i in range(size):
        a[i * k_row + i] += penalty
    invert(a, m, size, k_row, penalty)

    along_ones = splat(-1 / (k * penalty + trace))
    for j in range(0, k_row, W):  # a column's norm is that of its row
        change, squared = along_ones * load(real, j), splat(0)
        for i in range(k):
            entries = load(a, i * k_row + j) + change
            squared = fma(entries, entries, squared)
            store(a, i * k_row + j, entries)
        store(norms, j, larger(squared, splat(1e-30)))
    for i in range(k):
        diagonals[i] = a[i * k_row + i]


@kernel
def combine(
    guide: Any,
    target: Any,
    same: bool,
    index: Any,
    lines: Any,
    width: int,
    ends: Any,
    offsets: Any,
    masks: Any,
    line_mask: Any,
    group_mask: Any,
    ridge: Any,
    gains: Any,
    flat: float,
    patches: Any,
    transposed: Any,
    squares: Any,
    columns: Any,
    removed: Any,
    weights: Any,
) -> None:
    """Add each group's correction to `removed`, and its weights to `weights`, once per gain.

    `patches`, `transposed`, `squares` and `columns` are zeroed scratch.
    """
    k, n = index.shape[1], len(lines) * width
    size, k_row, n_row = round_up(k, ROWS), round_up(k, W), round_up(n, W)
    x, corrections, xt = pointer(patches[0]), pointer(patches[1]), pointer(transposed)
    a, m, real = pointer(squares[0]), pointer(squares[1]), pointer(group_mask)
    diagonals, norms = pointer(columns[0]), pointer(columns[1])
    shares, scales = pointer(columns[2]), pointer(columns[3])
    pieces, mask = (pointer(ends), pointer(offsets), pointer(masks)), pointer(line_mask)
    zero, one = splat(0), splat(1)
    for g in range(len(index)):
        members = pointer(index[g])
        trace = _gather_centred(x, n_row, pointer(guide), members, k, pieces)
        varies = trace >= flat * n * ridge[g]
        penalty = np.float32(n * ridge[g] + STABILITY * trace * varies)
        if varies:
            _precision(a, x, k, n, trace, penalty, (xt, m, real, diagonals, norms))
        if not same:
            _gather_centred(x, n_row, pointer(target), members, k, pieces)
        if varies:
            multiply(corrections, a, k_row, 1, x, n_row, size, n_row, k, False)
        else:  # B only centres and scales
            for j in range(0, k_row, W):
                store(diagonals, j, splat((1 - 1 / k) / penalty))
                store(norms, j, splat(max((1 - 1 / k) / penalty**2, 1e-30)))
            for j in range(0, k * n_row, W):
                store(corrections, j, load(x, j) * splat(1 / penalty))

        for o in range(len(gains)):
            wanted = splat(n * gains[o, g])
            for j in range(0, k_row, W):
                norm, diagonal = load(norms, j), load(diagonals, j)
                best = larger(diagonal, zero) / norm
                most = smaller(best + best, larger(best, splat(OVERSHOOT) * best - wanted))
                gain = smaller(wanted, most)
                energy = one - gain * (diagonal + diagonal - gain * norm)
                weight = one / larger(energy, splat(1 / k))
                store(shares, j, weight)
                store(scales, j, weight * gain)
            out = at(pointer(removed), o * removed.shape[1])
            for i in range(k):
                weights[o, members[i]] += shares[i]
                patch, starts = at(corrections, i * n_row), pointer(lines)
                scatter(out, members[i], patch, width, scales[i], mask, starts, len(lines), width)
