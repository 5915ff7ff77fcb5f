"""Quick smoothing of planes shaped (..., Y, X), in octaves.

Each octave applies the taps (1, 2, 1) / 4 with a gap twice as wide as the last one's. After one,
two, three and four of them, the blur has a standard deviation of 0.7, 1.6, 3.2 and 6.5 pixels.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""In float32, which numpy's annotations lose track of."""

_PLANE = (-1, -2)
_BATCH_PIXELS = 1 << 16


def smooth(planes: Floats, octave: int = 0, axes: Sequence[int] = _PLANE) -> Floats:
    """One octave's smoothing, with the planes mirrored about their edges."""
    gap = 1 << octave
    for axis in axes:
        planes = np.ascontiguousarray(planes)
        result, length = np.empty_like(planes), planes.shape[axis]
        along, ends = planes.swapaxes(axis, 0), result.swapaxes(axis, 0)
        if gap >= length:
            ends[...] = (along + along[::-1]) / 2
        else:
            # As one long line, in pieces that stay in the cache. That is wrong only at the ends.
            line, out = planes.reshape(-1), result.reshape(-1)
            step = gap * math.prod(planes.shape[axis:][1:])
            for start in range(step, line.size - step, _BATCH_PIXELS):
                stop = min(start + _BATCH_PIXELS, line.size - step)
                part = out[start:stop]
                np.add(line[start - step : stop - step], line[start + step : stop + step], out=part)
                part *= 0.5
                part += line[start:stop]
                part *= 0.5
            own, before, after = _at_the_ends(length, gap)
            ends[own] = ((along[before] + along[after]) * 0.5 + along[own]) * 0.5
        planes = result
    return planes


@functools.lru_cache(maxsize=256)
def _at_the_ends(length: int, gap: int) -> tuple[NDArray[np.intp], ...]:
    """The places within `gap` of either end of a line, and those of their mirrored neighbours."""
    own, mirrored = np.r_[:gap, length - gap : length], np.pad(np.arange(length), gap, "symmetric")
    return own, mirrored[own], mirrored[own + 2 * gap]


def blur(planes: Floats, octaves: int, axes: Sequence[int] = _PLANE) -> Floats:
    """The first `octaves` smoothings."""
    for octave in range(octaves):
        planes = smooth(planes, octave, axes)
    return planes


def in_batches(function: Callable[[Floats], Floats], planes: Floats) -> Floats:
    """`function` of a few planes at a time, whose many temporaries then stay in the cache."""
    stack = planes.reshape(-1, *planes.shape[-2:])
    step = max(_BATCH_PIXELS // stack[0].size, 1)
    parts = [function(stack[start : start + step]) for start in range(0, len(stack), step)]
    return np.concatenate(parts).reshape(planes.shape)


def beyond_neighbours(planes: Floats) -> Floats:
    """Each pixel less a weighted mean of the eight around it."""
    return (planes - smooth(planes)) * np.float32(4 / 3)


BEYOND_NEIGHBOURS = 1 + 4 / 36 + 4 / 144
"""The variance that it gives unit white noise."""


@functools.cache
def detail_variance(octave: int, dimensions: int = 2) -> float:
    """The variance of what an octave's smoothing removes from unit white noise."""
    point = np.pad(np.ones((1,) * dimensions, np.float32), 4 << octave)
    before = blur(point, octave, _PLANE[:dimensions])
    return float(np.sum((before - smooth(before, octave, _PLANE[:dimensions])) ** 2))
