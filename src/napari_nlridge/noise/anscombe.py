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
    return (values + model.intercept / model.gain) / model.gain


def from_counts(counts: Values, model: NoiseModel) -> Values:
    """The inverse of `to_counts`."""
    return counts * model.gain - model.intercept / model.gain


def forward(counts: Values) -> Values:
    """2 sqrt(counts + 3/8), continued straight below zero so that no value is lost."""
    return 2 * np.sqrt(np.maximum(counts, 0) + 0.375) + _SLOPE * np.minimum(counts, 0)


def inverse(mean: Values) -> Values:
    """The mean count whose transform has this mean."""
    above = np.maximum(mean, _DARK)
    r = 1 / above
    series = r * (_DARK / 4 + r * (r * (5 * _DARK / 8) - 11 / 8))
    return above * above / 4 - 1 / 8 + series + (mean - above) / _SLOPE
