"""Noise variance against brightness: measuring it, and fitting a line to it.

Patches are sorted into bins of brightness. In each bin the quietest are picked by one band of
frequencies and measured in another, so that the picking does not bias the measurement
(Ponomarenko et al. 2007; Colom and Buades 2013, doi:10.5201/ipol.2013.45).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.noise.patches import Floats, Patches

Values = NDArray[np.float64]

_BINS = 12
_FEWEST_PATCHES = 24
_SYSTEMATIC_ERROR = 0.03  # of a bin's variance, however many patches it has
_CLIPPED_SHARE = 0.02


@dataclass(frozen=True)
class Curve:
    """One measurement for each bin of brightness, darkest first."""

    level: Values
    variance: Values
    error: Values  # relative standard error of the variance
    at_bottom: Values  # share of pixels at the lowest value
    at_top: Values

    def where(self, keep: NDArray[np.bool_]) -> Curve:
        """The chosen bins only."""
        return Curve(*(values[keep] for values in vars(self).values()))


@dataclass(frozen=True)
class Line:
    """A fit of variance = gain * level + intercept."""

    gain: float
    intercept: float
    covariance: Values
    misfit: float  # typical relative error in sigma, beyond what chance explains

    def at(self, level: Values | float) -> Values:
        """The fitted variance."""
        return self.gain * np.asarray(level) + self.intercept


def measure(patches: Patches, texture: Floats, noise: Floats, terms: int) -> Curve:
    """Bin each patch's `noise`, a mean of `terms` squares, where its `texture` is low."""
    valid = np.flatnonzero(np.isfinite(patches.level))
    valid = valid[np.argsort(patches.level[valid], kind="stable")]
    rows = []
    for members in np.split(valid, _bin_starts(patches.level[valid])):
        # Noise alone spreads a band's energy by about this factor around its lowest decile.
        limit = 1.6 * np.quantile(texture[members], 0.1, method="higher")
        quiet = members[texture[members] <= limit]
        rows.append(
            (
                patches.level[quiet].mean(dtype=np.float64),
                noise[quiet].mean(dtype=np.float64),
                np.hypot(
                    np.sqrt(2 / (len(quiet) * terms * patches.independent)), _SYSTEMATIC_ERROR
                ),
                patches.at_bottom[quiet].mean(),
                patches.at_top[members].mean(),
            )
        )
    return Curve(*np.array(rows, np.float64).T)


def _bin_starts(levels: Floats) -> list[int]:
    """Bins that follow both the bulk of the patches and the few bright ones."""
    count = len(levels)
    span = levels[-1 - min(count - 1, _FEWEST_PATCHES // 2)] - levels[0]
    by_value = levels[0] + span * np.linspace(0, 1, _BINS + 1)[1:-1] ** 2
    by_count = levels[np.arange(1, _BINS) * count // _BINS]
    fewest = max(_FEWEST_PATCHES, count // 400)
    starts = [0]
    for start in np.searchsorted(levels, np.union1d(by_value, by_count)):
        if min(start - starts[-1], count - start) >= fewest:
            starts.append(int(start))
    return starts[1:]


def unclipped(curve: Curve) -> Curve:
    """Without the bins whose noise is cut short by the ends of the detector's range."""
    below_top = curve.at_top < _CLIPPED_SHARE
    if below_top.any():
        curve = curve.where(below_top)
    above_bottom = curve.at_bottom < _CLIPPED_SHARE
    if above_bottom.all() or above_bottom.sum() < 2:
        return curve
    # Photon counts pile up at zero without being clipped; those bins stay on the line.
    rest, piled = curve.where(above_bottom), curve.where(~above_bottom)
    line = fit(rest, sloped=True)
    design = np.array([piled.level[0], 1.0])
    doubt = np.hypot(np.sqrt(design @ line.covariance @ design), piled.variance[0] * piled.error[0])
    return rest if line.at(piled.level[0]) - piled.variance[0] > 2.5 * doubt else curve


def fit(curve: Curve, *, sloped: bool) -> Line:
    """Fit by relative error, giving little weight to bins that texture has lifted."""
    design = np.stack([curve.level * sloped, np.ones_like(curve.level)], axis=1)
    # The darkest bins of a photon count tend to no variance, and so to infinite weight.
    floor = 0.02 * np.quantile(curve.variance, 0.75)
    expected, trust = curve.variance, np.ones_like(curve.variance)
    for _ in range(8):
        error = np.maximum(expected, floor) * curve.error + 1e-30
        weight = np.sqrt(trust) / error
        solver = np.linalg.pinv(design * weight[:, None], rcond=1e-10)
        line = solver @ (curve.variance * weight)
        expected = np.maximum(design @ line, curve.variance / 2)
        surprise = (curve.variance - design @ line) / error
        trust = 1 / (1 + (surprise / np.where(surprise > 0, 2.0, 4.0)) ** 2)
    excess = np.maximum(np.abs(surprise) - 2, 0) * curve.error
    misfit = float(np.quantile(excess, 0.75)) / 2
    scatter = max(1.0, float(np.mean(trust * surprise**2)))
    return Line(float(line[0]), float(line[1]), scatter * solver @ solver.T, misfit)


def rises(curve: Curve, line: Line) -> bool:
    """Whether the variance grows with brightness, both surely and enough to matter."""
    sure = line.gain > 3 * np.sqrt(line.covariance[0, 0])
    return bool(sure and line.at(curve.level[-1]) > 1.2 * line.at(curve.level[0]))
