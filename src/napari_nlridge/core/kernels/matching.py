"""Block matching. The lanes of a vector hold candidates that lie side by side."""

from typing import Any

import numpy as np

from .algebra import Pointer
from .simd import (
    W,
    at,
    bits_below,
    count_bits,
    fma,
    kernel,
    load,
    lowest_bit,
    pointer,
    routine,
    splat,
    store,
)

_INFINITY = np.float32(np.inf)
_INFINITY_BITS = int(_INFINITY.view(np.int32))


@routine
def _column_sums(
    out: Pointer, here: Pointer, there: Pointer, lines: Pointer, count: int, columns: int
) -> None:
    """For each column, the squared differences summed down the lines of a patch."""
    for x in range(0, columns, 4):
        s0 = s1 = s2 = s3 = splat(0)
        for i in range(count):
            spot = lines[i] + x
            d0 = load(there, spot) - splat(here[spot])
            d1 = load(there, spot + 1) - splat(here[spot + 1])
            d2 = load(there, spot + 2) - splat(here[spot + 2])
            d3 = load(there, spot + 3) - splat(here[spot + 3])
            s0, s1, s2, s3 = fma(d0, d0, s0), fma(d1, d1, s1), fma(d2, d2, s2), fma(d3, d3, s3)
        store(out, x * W, s0)
        store(out, (x + 1) * W, s1)
        store(out, (x + 2) * W, s2)
        store(out, (x + 3) * W, s3)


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
    store(kept, count, splat(_INFINITY))
    return count


@kernel
def match(
    image: Any,
    lines: Any,
    width: int,
    radius: int,
    rows: Any,
    columns: Any,
    shifts: Any,
    shift_ranges: Any,
    outside: Any,
    beyond: Any,
    sums: Any,
    distances: Any,
    kept: Any,
    places: Any,
    index: Any,
    distance: Any,
) -> None:
    """Fill `index` and `distance`, of shape (references, group), nearest first.

    References lie at rows[i] + columns[j]. Row i is compared with the rows that are
    shifts[shift_ranges[i]:shift_ranges[i + 1]] away, its own first. `outside`, by column, and
    `beyond`, by lane, are infinite for candidates that are not in the image or the window.
    `sums`, `distances`, `kept` and `places` are scratch; `index` arrives filled with -1.
    """
    pixels, column_sums, stride = pointer(image), pointer(sums), distances.shape[1]
    table, short, short_places = pointer(distances), pointer(kept), pointer(places)
    lanes, group, first = len(beyond), index.shape[1], columns[0]
    span, guess = columns[-1] + width - first, 0
    for i in range(len(rows)):
        size = 0
        for s in range(shift_ranges[i], shift_ranges[i + 1]):
            for lane in range(0, lanes, W):
                here = at(pixels, rows[i] + first)
                there = at(here, shifts[s] + lane - radius)
                _column_sums(column_sums, here, there, pointer(lines), len(lines), span)
                window = load(pointer(beyond), lane)
                for j in range(len(columns)):
                    value = window + load(pointer(outside), columns[j] + lane)
                    for x in range(columns[j] - first, columns[j] - first + width):
                        value = value + load(column_sums, x * W)
                    store(table, j * stride + size, value)
                size += W
        for j in range(len(columns)):
            values, g, reference = at(table, j * stride), i * len(columns) + j, rows[i] + columns[j]
            for pad in range(size, size + 64, W):
                store(values, pad, splat(_INFINITY))
            values[radius] = _INFINITY
            index[g, 0], distance[g, 0] = reference, 0
            low, guess = _bracket(values, size, group - 1, guess)
            count = _shortlist(values, size, group - 1, low, guess, short, short_places)
            for c in range(count):
                rank = 1 + _count_below(short, count, short[c])
                while rank < group and index[g, rank] >= 0:
                    rank += 1
                if rank < group:
                    shift, lane = divmod(np.uint32(short_places[c]), np.uint32(lanes))
                    index[g, rank] = reference + shifts[shift_ranges[i] + shift] + lane - radius
                    distance[g, rank] = short[c]
            for rank in range(count + 1, group):  # only if distances overflowed
                index[g, rank], distance[g, rank] = reference, 0
