"""Blind estimation of the noise model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.noise.model import NoiseModel


def estimate(samples: Sequence[NDArray[Any]], kind: str = "auto") -> NoiseModel:
    """Estimate the noise of one channel from crops shaped (planes, Y, X)."""
    levels, details = [], []
    for sample in samples:
        x = np.where(np.isfinite(sample), sample, np.nan).astype(np.float64)
        a, b, c, d = x[:, :-1:2, :-1:2], x[:, 1::2, :-1:2], x[:, :-1:2, 1::2], x[:, 1::2, 1::2]
        levels.append(((a + b + c + d) / 4).ravel())
        details.append(((a - b - c + d) / 2).ravel())
    level, detail = np.concatenate(levels), np.concatenate(details)
    level, detail = level[np.isfinite(level)], detail[np.isfinite(level)]
    if not detail.any():
        return NoiseModel(intercept=1e-12 * float(np.max(level**2, initial=0.0)) or 1e-30)
    if kind != "gaussian" and level.size > 1000:
        bins = np.array_split(np.argsort(level), 12)
        points = tuple((float(level[i].mean()), float(np.mean(detail[i] ** 2))) for i in bins)
        m, v = np.array(points).T
        gain, intercept = np.polyfit(m - m[0], v, 1, w=1 / (v + 0.01 * v.mean()))
        if gain * np.ptp(m) > 0.5 * v.mean():
            return NoiseModel(float(gain), float(intercept - gain * m[0]), points=points)
    return NoiseModel(intercept=float(np.median(detail**2) / 0.455 or np.mean(detail**2)))
