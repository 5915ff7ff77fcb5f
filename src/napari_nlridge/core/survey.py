"""Measuring a `Scene` on samples of a channel."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .scene import Scene

Sample = NDArray[np.float32]
"""(C, T, Z, Y, X), with unit noise, and NaN where there is no data."""


def survey(samples: Sequence[Sample]) -> Scene:
    """Measure the samples. They are longer than one along T or Z only where neighbours may help."""
    return Scene(sigma=_paper_sigma(samples))


def _paper_sigma(samples: Sequence[Sample]) -> float:
    """The noise level on the papers' scale. Their images span about 224 of its 255 levels."""
    span = 0.0
    for sample in samples:
        levels = _binned(sample, 4)
        levels = levels[np.isfinite(levels)]
        if levels.size:
            span = max(span, float(np.ptp(np.percentile(levels, [0.2, 99.8]))))
    return round(float(np.clip(224 / max(span, 1), 1, 100)), 1)


def _binned(sample: Sample, factor: int) -> Sample:
    """Means of squares of pixels."""
    *planes, height, width = sample.shape
    down, across = min(factor, height), min(factor, width)
    whole = sample[..., : height // down * down, : width // across * across]
    rows = whole.reshape(*planes, height // down, down, -1).mean(-2)
    return rows.reshape(*planes, height // down, -1, across).mean(-1)
