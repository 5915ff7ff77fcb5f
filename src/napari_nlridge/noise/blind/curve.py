"""Measuring noise variance against brightness.

Patches are sorted into bins of brightness. In each bin the quietest are picked by one band of
frequencies and measured in another, so that the picking does not bias the measurement
(after Ponomarenko et al. 2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.noise.blind.patch_spectra import RADIUS, Floats, Patches, finest_first

Values = NDArray[np.float64]

_BINS = 12
_FEWEST_PATCHES = 16
_FEWEST_QUIET = 48
_STEEP = 0.3
_SYSTEMATIC_ERROR = 0.02  # of a bin's variance, however many patches it has


@dataclass(frozen=True)
class Curve:
    """One measurement for each bin of brightness, darkest first."""

    level: Values
    variance: Values
    terms: Values  # how many independent squares the variance is the mean of
    at_bottom: Values  # share of pixels at the lowest value
    rise: Values  # log of the power in the second finest band over that in the finest

    @property
    def error(self) -> Values:
        """The relative standard error of each variance."""
        return np.hypot(np.sqrt(2 / self.terms), _SYSTEMATIC_ERROR)

    def where(self, keep: NDArray[np.bool_]) -> Curve:
        """The chosen bins only."""
        return Curve(*(values[keep] for values in vars(self).values()))

    def level_at_finest(self) -> Curve:
        """Without the bins whose power still falls at the finest frequencies, if they are few.

        There the only bright things are sharp spots. Taken for white noise, they would be erased.
        """
        level = self.rise < _STEEP
        return self.where(level) if self.terms[level].sum() > 0.7 * self.terms.sum() else self

    def resolved(self, level_noise: float) -> Curve:
        """Merge bins that differ by noise alone, unless too few would be left for a line.

        A wide even background fills many bins, and would flatten the slope. `level_noise` is
        the standard deviation of a patch's level for unit noise.
        """
        starts = [0]
        for i in range(1, len(self.level)):
            first = starts[-1]
            if self.level[i] - self.level[first] > 5 * level_noise * np.sqrt(self.variance[first]):
                starts.append(i)
        if len(starts) < 3:
            return self
        terms = np.add.reduceat(self.terms, starts)
        level, variance, at_bottom, rise = (
            np.add.reduceat(values * self.terms, starts) / terms
            for values in (self.level, self.variance, self.at_bottom, self.rise)
        )
        return Curve(level, variance, terms, at_bottom, rise)


def white_curve(patches: Patches) -> Curve:
    """Measure at the finest frequencies, taking the noise to be white."""
    order = finest_first(patches.shape)
    count = len(order)
    *bands, others, _ = np.split(order, [count // 10, count // 4, count // 2, count * 9 // 10])
    return _measure(patches, np.ones(count), others, [band for band in bands if len(band)])


def correlated_curve(patches: Patches, spectrum: Values) -> Curve:
    """Measure where the noise is strong; its weakest frequencies are mostly rounding."""
    fine = RADIUS >= 0.45
    strong = fine & (spectrum >= np.median(spectrum[fine]))
    finest = strong & (np.median(RADIUS[strong]) <= RADIUS)
    bands = [np.flatnonzero(band) for band in (finest, strong & ~finest) if band.any()]
    return _measure(patches, spectrum, np.flatnonzero(~strong)[1:], bands)


def _measure(
    patches: Patches, spectrum: Values, others: NDArray[np.intp], bands: list[NDArray[np.intp]]
) -> Curve:
    """Pick patches by the `others` frequencies and measure them in `bands`, finest first."""
    weights = np.zeros((len(spectrum), 1 + len(bands)), np.float32)
    for column, band in enumerate([others, *bands]):
        weights[band, column] = 1 / spectrum[band] / len(band)
    energy = patches.power @ weights
    valid = np.isfinite(patches.level)
    unsaturated = valid & (patches.at_top == 0)
    ranked = np.flatnonzero(unsaturated if unsaturated.sum() >= _FEWEST_PATCHES else valid)
    ranked = ranked[np.argsort(patches.level[ranked], kind="stable")]
    rows = []
    for members in np.split(ranked, _bin_starts(patches.level[ranked])):
        texture = energy[members, 0]
        # Noise alone leaves over half the patches within this factor of the lowest decile.
        ordered = np.sort(texture)
        limit = max(1.6 * ordered[len(ordered) // 10], ordered[:_FEWEST_QUIET][-1])
        quiet = members[texture <= limit]
        terms = np.array([len(band) for band in bands]) * len(quiet) * patches.independent
        by_band = energy[quiet, 1:].mean(0, dtype=np.float64)
        variance, count = _pooled(by_band, terms)
        rise = np.log((by_band[:2][-1] + 1e-30) / (by_band[0] + 1e-30))
        rise -= 2 * np.sqrt(np.sum(2 / terms[:2]))  # less what chance could give
        level = patches.level[quiet].mean(dtype=np.float64)
        rows.append((level, variance, count, patches.at_bottom[quiet].mean(), rise))
    return Curve(*np.array(rows, np.float64).T)


def _pooled(variances: Values, terms: Values) -> tuple[float, float]:
    """Pool the bands up to the first that the specimen lifts; also count their terms."""
    variance, count = variances[0], terms[0]
    for wider, more in zip(variances[1:], terms[1:], strict=True):
        if wider > variance * (1 + np.sqrt(2 / count + 2 / more)):
            break
        variance, count = (variance * count + wider * more) / (count + more), count + more
    return variance, count


def _bin_starts(levels: Floats) -> list[int]:
    """Bins that follow both the bulk of the patches and the few bright ones."""
    count = len(levels)
    span = levels[-1 - min(count - 1, _FEWEST_PATCHES // 2)] - levels[0]
    by_value = levels[0] + span * np.linspace(0, 1, _BINS + 1)[1:-1] ** 2
    by_count = levels[np.arange(1, _BINS) * count // _BINS]
    # Edges fall between levels that differ by more than rounding, whatever the image's scale.
    edges = np.union1d(by_value, by_count) + 1e-5 * span
    starts = [0]
    for start in np.searchsorted(levels, edges, side="right"):
        if min(start - starts[-1], count - start) >= _FEWEST_PATCHES:
            starts.append(int(start))
    return starts[1:]
