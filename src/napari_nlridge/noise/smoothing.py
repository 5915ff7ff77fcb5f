"""Quick smoothing of planes shaped (..., Y, X), in octaves.

Each octave applies the taps (1, 2, 1) / 4 with a gap twice as wide as the last one's. After one,
two, three and four of them, the blur has a standard deviation of 0.7, 1.6, 3.2 and 6.5 pixels.
"""

from __future__ import annotations

import functools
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
        along = planes.swapaxes(axis, -1)
        length = along.shape[-1]
        total = along + along
        if gap < length:
            total[..., gap:] += along[..., :-gap]
            total[..., :-gap] += along[..., gap:]
            total[..., :gap] += along[..., gap - 1 :: -1]
            total[..., -gap:] += along[..., : -gap - 1 : -1]
        else:
            total += 2 * along[..., ::-1]
        total *= 0.25
        planes = total.swapaxes(axis, -1)
    return planes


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
