"""Making shot noise equally strong everywhere.

Anscombe's transform takes the square root of each pixel. In dim light that magnifies every low
value into a black speck, and under one photon it fails altogether. Here the root is taken of a
smooth estimate of the light, and each pixel follows its tangent there. The noise is only scaled, so
it keeps its shape, and the way back is exact.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.compiled import kernel
from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.noise.smoothing import Floats, blur, detail_variance, smooth
from napari_nlridge.noise.tails import without_strays

Values = NDArray[np.float64]

REACH = 35
"""The pixels around on which `deviation` depends."""
_LEAST_LIGHT = 0.1
"""Photons. No place counts as quieter: the estimate of the light cannot tell less from none."""
_SIGNIFICANT = (12, 5, 5, 5)
"""By octave: how many times its noise's power a detail must have to enter that estimate."""


def to_counts(values: Values, model: NoiseModel) -> Values:
    """Photon counts, shifted by the read noise so that their variance equals their mean."""
    counts = values + model.intercept / model.gain
    counts /= model.gain
    return counts


def from_counts(counts: Values, model: NoiseModel) -> Values:
    """The inverse of `to_counts`."""
    values = counts * model.gain
    values -= model.intercept / model.gain
    return values


def deviation(counts: Values) -> Floats:
    """The noise's standard deviation at each pixel: the root of the light there.

    The light is smooth where it is dim, and follows every detail that stands clear of the noise.
    """
    level = counts.clip(-1e15, 1e15).astype(np.float32)  # to be squared
    rough = np.sqrt(np.maximum(blur(level, 3), _LEAST_LIGHT))
    level = rough * without_strays(level / rough, 2, 2)
    light = np.zeros(level.shape, np.float32)
    for octave, significant in enumerate(_SIGNIFICANT):
        coarser = smooth(level, octave)
        detail, level = level - coarser, coarser
        power = blur(detail * detail, min(octave + 1, 3))
        flat = (x.reshape(-1) for x in (light, detail, power, level))
        _add_significant(*flat, np.float32(significant * detail_variance(octave)))
    return np.sqrt(np.maximum(light + level, _LEAST_LIGHT))


@kernel
def _add_significant(light: Any, detail: Any, power: Any, level: Any, factor: Any) -> None:
    """Add the share of each detail that its power shows to be beyond the noise at that level."""
    for i in range(len(light)):
        noise = max(level[i], np.float32(_LEAST_LIGHT)) * factor
        light[i] += detail[i] - detail[i] * (noise / max(power[i], noise))


def forward(counts: Values, deviation: Floats) -> Values:
    """The tangent to 2 sqrt(counts) at the light whose noise has this deviation."""
    return counts / deviation + deviation


def inverse(stable: Values, deviation: Floats) -> Values:
    """The inverse of `forward`."""
    return (stable - deviation) * deviation
