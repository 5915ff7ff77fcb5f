"""The generalized Anscombe transform, which gives shot noise a variance of one.

Its inverse is the closed form of Mäkitalo and Foi (2011, doi:10.1109/TIP.2011.2121085), which
maps the mean of transformed counts back to the mean count.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.noise.model import NoiseModel

Values = NDArray[np.float64]

_DARK = 1.5**0.5  # the transform of no photons
_SLOPE = 2 / _DARK  # its slope there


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


def forward(counts: Values) -> Values:
    """2 sqrt(counts + 3/8), continued straight below zero so that no value is lost."""
    stable = np.maximum(counts, 0)
    stable += 3 / 8
    np.sqrt(stable, out=stable)
    stable *= 2
    negative = counts < 0
    stable[negative] += _SLOPE * counts[negative]
    return stable


def inverse(mean: Values) -> Values:
    """The mean count whose transform has this mean."""
    counts = np.maximum(mean, _DARK)
    r = 1 / counts.astype(np.float32)
    counts *= counts
    counts /= 4
    counts += r * (_DARK / 4 + r * (r * (5 * _DARK / 8) - 11 / 8)) - 1 / 8
    negative = mean < _DARK
    counts[negative] = (mean[negative] - _DARK) / _SLOPE
    return counts
