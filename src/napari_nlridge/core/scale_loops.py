"""The compiled loops of `scales`, for tensors on the CPU."""

from typing import Any

import numba
import numpy as np

from napari_nlridge.compiled import kernel

_RUN = 2048
"""Floats that stay in the nearest cache while all the taps pass."""


@numba.njit(inline="always")
def _add(out: Any, tap: Any, values: Any) -> None:
    for i in range(len(out)):
        out[i] += tap * values[i]


@kernel
def correlate(
    out: Any, image: Any, start: int, stop: int, step: int, taps: Any, both: bool, factors: Any
) -> None:
    """Filter start:stop of a flat image, along the axis whose stride is `step`.

    The taps reach back from each pixel, or `both` ways. Each place along the axis has a factor.
    """
    size = len(factors) * step
    while start < stop:
        first = start // size * size
        end = min(start + _RUN, first + size, stop)
        own, values = out[start:end], image[start:end]
        for i in range(len(own)):
            own[i] = taps[0] * values[i]
        for shift in range(1, len(taps)):
            gap = shift * step
            low, high = max(start, first + gap), min(end, first + size - gap)
            if low < end:
                _add(out[low:end], taps[shift], image[low - gap :])
            if both and start < high:
                _add(out[start:high], taps[shift], image[start + gap :])
        for place in range((start - first) // step, (end - 1 - first) // step + 1):
            if factors[place] != 1:
                low = first + place * step
                for i in range(max(low, start), min(low + step, end)):
                    out[i] *= factors[place]
        start = end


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
