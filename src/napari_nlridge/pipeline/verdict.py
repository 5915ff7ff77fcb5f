"""A check on a result that needs no reference: is what was removed just noise?

The residual is cut into 8 x 8 blocks, and each cosine coefficient is divided by what the noise
model predicts for that frequency and that block's brightness. Pure noise then has a root mean
square of 1 everywhere, be it correlated or signal-dependent. A well-set denoiser removes nearly
that much overall, and less among the coarse frequencies of detailed blocks, where it cannot tell
noise from signal. More than 1 there can only be signal.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from napari_nlridge.core.engine.bases import cosine
from napari_nlridge.noise.model import SPECTRUM_SIZE, NoiseModel

Floats = NDArray[np.float64]
Kind = Literal["good", "under", "over", "shifted"]

_N = SPECTRUM_SIZE
_ORDER = np.arange(_N)
_COSINES = cosine(_N)
_COARSE = np.isin(np.add.outer(_ORDER, _ORDER), (1, 2))
_FEWEST_BLOCKS = 36

_LEAST_REMOVED = 0.7  # half of the noise's power
_LEAST_IN_DETAIL = 0.5  # an empty background is easy to clean, and must not hide the rest
_MOST_STRUCTURE = 1.05  # 1, and the error to expect of a noise model
_OVERSTATED = 1.5  # a noise level overstated by this much gets no benefit of the doubt:
_SUSPECT_STRUCTURE = 0.9
_MOST_SHIFT = 0.15  # of the mean, in noise levels

_WORDS = {
    "good": "Looks right: what was removed is noise.",
    "under": "Under-smoothed: much of the noise is still there. Raise the strength.",
    "over": "Over-smoothed: real detail was removed with the noise. Lower the strength.",
    "shifted": "The brightness has shifted. Check the noise model before you measure intensities.",
}


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    removed: float
    """The size of the residual, over that of the noise."""
    structure: float
    """The same among the coarse frequencies of the most detailed blocks; 0 if none has detail."""
    mean_change: float
    """Of the intensity, as a share of its mean magnitude."""
    noise_level: float
    """The model's typical standard deviation here, in the image's units."""

    def describe(self) -> str:
        change = f"changed by {self.mean_change:+.1%}"
        if abs(self.mean_change) < 0.001:
            change = "kept within 0.1%"
        size = f"Removed {self.removed:.2f} × the measured noise"
        if self.kind == "over":
            size = f"In detailed areas, removed {self.structure:.2f} × the measured noise"
        return f"{_WORDS[self.kind]} {size}; mean intensity {change}."


def judge(
    noisy: ArrayLike, result: ArrayLike, model: NoiseModel, assumed: float = 1.0
) -> Verdict | None:
    """Judge (..., Y, X) planes against `model`, the noise that they really have.

    `assumed` is the noise level that the denoiser was told, over the real one, if that is known.
    Gives None where there is too little to judge: a tiny image, or one without noise.
    """
    if min(np.shape(noisy)[-2:]) < _N:
        return None
    before, after = _blocks(noisy), _blocks(result)
    usable = np.isfinite(before).all((1, 2)) & np.isfinite(after).all((1, 2))
    before, after = before[usable], after[usable]
    variance = model.variance(before.mean((1, 2)))
    usable = (variance > 0) & _holds_noise(before, before - after, variance)
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    before, after, variance = before[usable], after[usable], variance[usable]
    noise_level = float(np.sqrt(variance.mean()))
    if noise_level < 1e-4 * np.ptp(before):
        return None

    # The darkest blocks, where a small error in the model is a large ratio, must not dominate.
    variance = np.maximum(variance, 0.25 * np.median(variance))
    spectrum = np.ones((_N, _N)) if model.spectrum is None else np.array(model.spectrum)
    expected = variance[:, None, None] * spectrum / spectrum.mean()
    lost, kept = _power(before - after) / expected, _power(after) / expected
    detail = kept[:, _COARSE].mean(1)
    detailed = lost[detail > max(np.quantile(detail, 0.75), 2.0)]
    coarse = detailed[:, _COARSE]

    removed = float(np.sqrt(lost.mean()))
    structure = float(np.sqrt(coarse.mean())) if coarse.size else 0.0
    chance = 2 / np.sqrt(max(coarse.size, 1))  # two standard errors, as the blocks overlap
    shift = float((after - before).mean())
    limit = _MOST_STRUCTURE + chance if assumed < _OVERSTATED else _SUSPECT_STRUCTURE
    kind: Kind = "good"
    if structure > limit:
        kind = "over"
    elif removed < _LEAST_REMOVED or (detailed.size and detailed.mean() < _LEAST_IN_DETAIL**2):
        kind = "under"
    elif abs(shift) > _MOST_SHIFT * noise_level:
        kind = "shifted"
    return Verdict(kind, removed, structure, shift / float(np.abs(before).mean()), noise_level)


def _blocks(planes: ArrayLike) -> Floats:
    windows = sliding_window_view(np.asarray(planes, np.float64), (_N, _N), axis=(-2, -1))
    return windows[..., :: _N // 2, :: _N // 2, :, :].reshape(-1, _N, _N)


def _holds_noise(before: Floats, residual: Floats, variance: Floats) -> NDArray[np.bool_]:
    """False for blocks of constant fill or saturation, and for those that lost a hot pixel."""
    squares = residual**2
    peak = squares.max((1, 2))
    hot = (peak > 0.5 * squares.sum((1, 2))) & (peak > 64 * variance)
    return (np.ptp(before, axis=(1, 2)) > 0) & ~hot


def _power(blocks: Floats) -> Floats:
    return (_COSINES @ blocks @ _COSINES.T) ** 2
