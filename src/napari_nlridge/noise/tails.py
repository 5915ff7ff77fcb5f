"""Noise that strays further than Gaussian noise does, in planes where its variance is one.

An sCMOS has pixels far noisier than the rest, which stray both ways. An EMCCD's amplification, and
photons too few to average out, stray upward. A method would keep each stray as a speck. The optics
spread real light over several pixels, so a stray is known by the silence of its neighbours.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from napari_nlridge import threads
from napari_nlridge.noise.model import TAIL_SIGMAS
from napari_nlridge.noise.smoothing import (
    BEYOND_NEIGHBOURS,
    Floats,
    beyond_neighbours,
    blur,
    box_means,
    smooth,
    smooth_in_turn,
)
from napari_nlridge.pointwise import at_least, at_most, pointwise
from napari_nlridge.threads.pieces import in_pieces

_GAUSSIAN_SHARE = float(special.ndtr(-TAIL_SIGMAS))
_LIMITED_PER_STRAY = 20
"""For each pixel beyond `TAIL_SIGMAS`, about this many come from the same wide law."""
_LEAST_LIMIT = 2.0
_NO_STRAY = 10.0
"""A pixel this far above its neighbours is an object or a hot pixel, and stays."""
_SUPPORT = 1.5
_IN_COMPANY = 1.15
"""Noise strays alone. Where the pixels a little way off stray this much more too, it is detail."""


def measure(samples: Sequence[Floats]) -> tuple[float, float] | None:
    """The share of strays below and above, each zero unless it is surely more than a Gaussian's.

    The samples have NaN where there is no data. Strays are counted where the specimen is flat, in
    all of those places and in the darkest, where read noise shows most.
    """
    rows = zip(*threads.each(_surroundings, samples), strict=True)
    stray, busy, level, ring = map(np.concatenate, rows)
    if stray.size < 1000:
        return None
    flat = busy <= np.quantile(busy[::7], 0.7)
    far = flat & (stray**2 > TAIL_SIGMAS**2 * np.mean(stray[flat] ** 2))
    if far.any() and ring[far].mean() > _IN_COMPANY * ring[flat].mean():
        return None
    shares = np.zeros(2)
    for chosen in (flat, flat & (level <= np.quantile(level[flat][::7], 0.3))):
        values = stray[chosen] / np.sqrt(max(np.mean(stray[chosen] ** 2), 0.8 * BEYOND_NEIGHBOURS))
        counts = np.array([np.sum(values < -TAIL_SIGMAS), np.sum(values > TAIL_SIGMAS)])
        sure = counts > 3 * _GAUSSIAN_SHARE * values.size + 4
        shares = np.maximum(shares, sure * counts / values.size)
    return (float(f"{shares[0]:.2g}"), float(f"{shares[1]:.2g}")) if shares.any() else None


def _surroundings(planes: Floats) -> list[Floats]:
    """For each pixel of data: how it strays, how busy and bright its place is, how others stray."""

    def maps(planes: Floats) -> tuple[Floats, ...]:
        stray = beyond_neighbours(planes)
        around = smooth(planes - stray, 1)
        # Bounded, so that a stray does not make its own place look busy.
        power = np.minimum(stray * stray, 4)
        busy = blur(power, 3) + blur(np.abs(around - smooth(around, 2)), 2)
        power[np.isnan(power)] = 0
        return stray, busy, around, 49 * box_means(power, 7) - 9 * box_means(power, 3)

    found = in_pieces(maps, planes, reach=10)
    known = np.isfinite(found[1])
    return [x.ravel() if known.all() else x[known] for x in found]


def limit(planes: Floats, tails: tuple[float, float]) -> Floats:
    """The planes with their strays drawn in, the more so the commoner they are."""
    # Without evidence, a pixel far too low is still no specimen. One far too high may be.
    shares = max(tails[0], _GAUSSIAN_SHARE), tails[1]
    low, high = (
        max(float(-special.ndtri(min(_LIMITED_PER_STRAY * share, 0.5))), _LEAST_LIMIT)
        for share in shares
    )
    return in_pieces(lambda piece: without_strays(piece, low, high), planes, reach=6, exact=True)


def without_strays(planes: Floats, low: float, high: float) -> Floats:
    """No pixel further below or above its neighbours than this, unless they lean the same way."""
    pixels = planes.astype(np.float32, copy=False)
    expected = _of_neighbours(pixels, smooth(pixels))
    return _drawn_in(pixels, expected, smooth_in_turn(expected, (0, 1, 1)), low, high)


@pointwise
def _of_neighbours(pixel: Any, smoothed: Any) -> Any:
    """What `beyond_neighbours` takes from a pixel."""
    return pixel - (pixel - smoothed) * (4 / 3)


@pointwise
def _drawn_in(pixel: Any, expected: Any, broad: Any, low: float, high: float) -> Any:
    stray, support = pixel - expected, _SUPPORT * abs(expected - broad)
    excess = stray - at_most(at_least(stray, -low - support), high + support)
    return pixel - excess * at_most(at_least((_NO_STRAY - stray) / 4 + 1, 0.0), 1.0)
