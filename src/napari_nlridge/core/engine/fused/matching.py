"""Block matching. The lanes of a vector hold candidates that lie side by side."""

from typing import Any

import numpy as np

from napari_nlridge.compiled import kernel
from napari_nlridge.core.engine.fused.algebra import Pointer
from napari_nlridge.core.engine.fused.boxes import Box, copy_box
from napari_nlridge.core.engine.fused.simd import (
    W,
    at,
    bits_below,
    count_bits,
    load,
    lowest_bit,
    plus_below,
    pointer,
    routine,
    splat,
    store,
)
from napari_nlridge.core.engine.fused.unrolled import SHIFTS, column_sums

_INFINITY = np.float32(np.inf)
_INFINITY_BITS = int(_INFINITY.view(np.int32))


@routine
def _sum_columns(
    sums: Pointer,
    zeros: Pointer,
    here: Pointer,
    there: Pointer,
    planes: Any,
    line: int,
    height: int,
    columns: int,
) -> None:
    """`column_sums` over all the planes and channels of a patch."""
    for p in range(len(planes)):
        before, advance = (sums, SHIFTS * W) if p else (zeros, 0)
        own, other = at(here, planes[p]), at(there, planes[p])
        column_sums(sums, before, own, other, advance, line, height, columns)


@routine
def _sum_across(out: Pointer, row: int, sums: Pointer, width: int, start: Any) -> None:
    """A patch's distances at the four shifts, from its columns' sums."""
    s0 = s1 = s2 = s3 = start
    for x in range(0, width * SHIFTS * W, SHIFTS * W):
        s0, s1 = s0 + load(sums, x), s1 + load(sums, x + W)
        s2, s3 = s2 + load(sums, x + 2 * W), s3 + load(sums, x + 3 * W)
    store(out, 0, s0)
    store(out, row, s1)
    store(out, 2 * row, s2)
    store(out, 3 * row, s3)


@routine
def _count_below(values: Pointer, size: int, limit: float) -> int:
    count, bound = 0, splat(limit)
    for i in range(0, size, W):
        count += count_bits(bits_below(load(values, i), bound))
    return count


@routine
def _as_float(bits: int) -> Any:
    return np.int32(bits).view(np.float32)


@routine
def _bracket(values: Pointer, size: int, wanted: int, guess: int) -> tuple[int, int]:
    """Two limits, as bit patterns: under `wanted` values are below the first, and enough below
    the second. Either the second lets few extra through, or all between the two are equal."""
    low, high, stride = 0, _INFINITY_BITS, 1 << 19
    while high - low > 1:
        if not low < guess < high:
            guess = (low + high) // 2
        count = _count_below(values, size, _as_float(guess))
        if count < wanted:
            low, guess = guess, guess + stride
        elif count > wanted + wanted // 4 + 8:
            high, guess = guess, guess - stride
        else:
            return guess, guess
        stride = min(2 * stride, 1 << 30)
    return low, high


@routine
def _shortlist(
    values: Pointer, size: int, wanted: int, low: int, high: int, kept: Pointer, places: Pointer
) -> int:
    """Copy out the values below `low`, then as many below `high` as it takes to have `wanted`."""
    count, bound = 0, splat(_as_float(low))
    for start in range(0, size, 64):
        bits = 0
        for i in range(0, 64, W):
            bits |= bits_below(load(values, start + i), bound) << i
        while bits:
            place = start + lowest_bit(bits)
            kept[count], places[count] = values[place], place
            count += 1
            bits &= bits - 1
    place = 0
    while count < wanted and place < size:
        if _as_float(low) <= values[place] < _as_float(high):
            kept[count], places[count] = values[place], place
            count += 1
        place += 1
    return count


@routine
def _rank(ranks: Pointer, values: Pointer, count: int) -> None:
    """For each value, how many are below it."""
    for i in range(0, count, 2 * W):
        one, other, first, second = load(values, i), load(values, i + W), splat(0), splat(0)
        for c in range(count):
            value = splat(values[c])
            first, second = plus_below(first, value, one), plus_below(second, value, other)
        store(ranks, i, first)
        store(ranks, i + W, second)


@kernel
def match(
    box: Box,
    planes: Any,
    line: int,
    height: int,
    width: int,
    radius: int,
    rows: Any,
    columns: Any,
    shifts: Any,
    shift_ranges: Any,
    outside: Any,
    beyond: Any,
    memory: Any,
    image: Any,
    sums: Any,
    distances: Any,
    kept: Any,
    places: Any,
    index: Any,
    distance: Any,
) -> None:
    """Fill `index` and `distance`, of shape (references, group), nearest first.

    References lie at rows[i] + columns[j]. Row i is compared with the rows that are
    shifts[shift_ranges[i]:shift_ranges[i + 1]] away. `outside`, by column, and
    `beyond`, by lane, are infinite for candidates that are not in the image or the window.
    `image`, `sums`, `distances` and `kept` lie in `memory`; they and `places` are scratch.
    """
    memory[:] = 0
    copy_box(image, box)
    pixels, stride = pointer(image), distances.shape[1]
    zeros, partial = pointer(sums), at(pointer(sums), SHIFTS * W)
    table, short_places = pointer(distances), pointer(places)
    short, ranks, per_shift = pointer(kept[0]), pointer(kept[1]), (1 << 32) // len(beyond) + 1
    lanes, group, first = len(beyond), index.shape[1], columns[0]
    span, guess = columns[-1] + width - first, 0
    for i in range(len(rows)):
        own = shifts[shift_ranges[i] : shift_ranges[i + 1]]
        here, s, itself, size = at(pixels, rows[i] + first), 0, 0, len(own) * lanes
        while s < len(own):
            for lane in range(0, lanes, W):
                there, window = at(here, own[s] + lane - radius), load(pointer(beyond), lane)
                _sum_columns(partial, zeros, here, there, planes, line, height, span)
                for j in range(len(columns)):
                    start = window + load(pointer(outside), columns[j] + lane)
                    its_sums = at(partial, (columns[j] - first) * SHIFTS * W)
                    _sum_across(
                        at(table, j * stride + s * lanes + lane), lanes, its_sums, width, start
                    )
            top = s  # those of the four shifts that are not next in the list get overwritten
            while s < min(top + SHIFTS, len(own)) and own[s] == own[top] + (s - top) * line:
                if own[s] == 0:
                    itself = s * lanes + radius
                s += 1
        for j in range(len(columns)):
            values, g, reference = at(table, j * stride), i * len(columns) + j, rows[i] + columns[j]
            for pad in range(size, size + 64, W):
                store(values, pad, splat(_INFINITY))
            values[itself] = _INFINITY
            index[g] = -1
            index[g, 0], distance[g, 0] = reference, 0
            low, guess = _bracket(values, size, group - 1, guess)
            count = _shortlist(values, size, group - 1, low, guess, short, short_places)
            _rank(ranks, short, count)
            for c in range(count):
                rank = 1 + int(ranks[c])
                while rank < group and index[g, rank] >= 0:
                    rank += 1
                if rank < group:
                    shift = short_places[c] * per_shift >> 32  # a quicker division
                    across = short_places[c] - shift * lanes - radius
                    index[g, rank] = reference + own[shift] + across
                    distance[g, rank] = short[c]
            for rank in range(count + 1, group):  # only if distances overflowed
                index[g, rank], distance[g, rank] = reference, 0
