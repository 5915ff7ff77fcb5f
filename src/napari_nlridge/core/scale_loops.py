"""The compiled loops of `scales`, for tensors on the CPU."""

from typing import Any

import numba
import numpy as np

from napari_nlridge.compiled import kernel
from napari_nlridge.core.engine.fused.algebra import Pointer
from napari_nlridge.core.engine.fused.simd import W, at, fma, load, pointer, routine, splat, store


@numba.njit(inline="always")
def _add(out: Any, tap: Any, values: Any) -> None:
    for i in range(len(out)):
        out[i] += tap * values[i]


@routine
def _weigh(
    out: Pointer, own: Pointer, count: int, step: int, taps: Pointer, shifts: Any, factor: float
) -> None:
    """Sums over a range of shifts, for `count` adjacent pixels."""
    (first, last), scale = shifts, splat(factor)
    if count < W:
        for i in range(count):
            total = np.float32(0)
            for shift in range(first, last + 1):
                total += taps[abs(shift)] * own[i + shift * step]
            out[i] = total * factor
        return
    for block in range(0, count, 4 * W):  # at the end, the four vectors overlap
        i, j = min(block, count - W), min(block + W, count - W)
        k, m = min(block + 2 * W, count - W), min(block + 3 * W, count - W)
        a = b = c = d = splat(0)
        for shift in range(first, last + 1):
            tap, there = splat(taps[abs(shift)]), at(own, shift * step)
            a, b = fma(tap, load(there, i), a), fma(tap, load(there, j), b)
            c, d = fma(tap, load(there, k), c), fma(tap, load(there, m), d)
        store(out, i, a * scale)
        store(out, j, b * scale)
        store(out, k, c * scale)
        store(out, m, d * scale)


@kernel
def correlate(
    out: Any, image: Any, start: int, stop: int, taps: Any, both: bool, factors: Any, spare: Any
) -> None:
    """Filter (N, length, step) along its middle axis: rows start:stop, or lines if the step is one.

    The taps reach back from each pixel, or `both` ways. Each place along the axis has a factor.
    `spare` is zeros, for a line with the taps' reach on each side.
    """
    (_, length, step), reach, weights = image.shape, len(taps) - 1, pointer(taps)
    for i in range(start, stop):
        if step > 1:
            place = i % length
            shifts = -min(reach, place), both * min(reach, length - 1 - place)
            result, own = at(pointer(out), i * step), at(pointer(image), i * step)
            _weigh(result, own, step, step, weights, shifts, factors[place])
            continue
        result, line = at(pointer(out), i * length), at(pointer(image), i * length)
        own = at(pointer(spare), reach)
        for x in range(length):
            own[x] = line[x]
        _weigh(result, own, length, 1, weights, (-reach, both * reach), np.float32(1))
        for x in range(length):
            result[x] *= factors[x]


@kernel
def enlarge(out: Any, planes: Any, factor: int) -> None:
    """Bilinear interpolation of (N, Y, X), by a whole factor, as far as `out` reaches."""
    _, height, width = planes.shape
    wide = np.empty((height, out.shape[2]), np.float32)
    places = np.maximum((np.arange(max(out.shape[1:])) + 0.5) / factor - 0.5, 0)
    before = places.astype(np.uint32)
    shares = (places - before).astype(np.float32)
    right = np.minimum(before + 1, width - 1).astype(np.uint32)
    for n in range(len(planes)):
        for y in range(height):
            line, result = planes[n, y], wide[y]
            for x in range(len(result)):
                result[x] = line[before[x]] + shares[x] * (line[right[x]] - line[before[x]])
        for y in range(out.shape[1]):
            above, below = wide[before[y]], wide[min(before[y] + 1, height - 1)]
            result, share = out[n, y], shares[y]
            for x in range(len(result)):
                result[x] = above[x] + share * (below[x] - above[x])


@kernel
def binned(out: Any, planes: Any, factor: int) -> None:
    """The means of squares of (N, Y, X), and of what is left at the ends."""
    _, height, width = planes.shape
    sums = np.empty(width, np.float32)
    for n in range(len(planes)):
        for y in range(out.shape[1]):
            rows, result = min(factor, height - y * factor), out[n, y]
            sums[:] = 0
            for i in range(rows):
                _add(sums, np.float32(1 / (rows * factor)), planes[n, y * factor + i])
            result[:] = 0
            for i in range(factor):
                column = sums[i::factor]
                for x in range(len(column)):
                    result[x] += column[x]
            result[-1] *= factor / (width - (len(result) - 1) * factor)
