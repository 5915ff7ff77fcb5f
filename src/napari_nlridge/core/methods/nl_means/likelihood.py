"""How unlike two pixels are under each law of noise, for methods that take untransformed data.

Between noisy values, the dissimilarity is -2 log of the generalized likelihood ratio, which
averages about one where the true values are equal. Between denoised values, it is the symmetric
Kullback-Leibler divergence of the two laws.
"""

import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from napari_nlridge.core.scene import Scene
from napari_nlridge.core.scene.survey import Sample, survey

_BLOCK = 8
"""Side of the squares of 2 x 2 contrasts in which speckle is measured."""


def likelihood_ratio(law: str, a: Tensor, b: Tensor) -> Tensor:
    """For unit Gaussian noise, for photon counts, or for each look of gamma noise."""
    if law == "gaussian":
        return (a - b).square_().mul_(0.5)
    total, u = _contrast(a, b)
    if law == "poisson":  # 2 (a log a + b log b - (a + b) log((a + b) / 2))
        return u.log1p().mul_(1 + u).addcmul_(u.neg_().log1p(), 1 + u).mul_(total)
    return u.square_().neg_().log1p_().mul_(-2)  # 4 log((a + b) / (2 sqrt(a b)))


def divergence(law: str, a: Tensor, b: Tensor) -> Tensor:
    """In the same units as `likelihood_ratio`."""
    if law == "gaussian":
        return (a - b).square_()
    total, u = _contrast(a, b)
    if law == "poisson":  # (a - b) log(a / b)
        return u.log1p().sub_(u.neg().log1p_()).mul_(u).mul_(total)
    return 4 * u.square_() / (1 - u)  # (a - b)² / (a b)


def _contrast(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """a + b and (a - b) / (a + b), in which float32 keeps the formulas exact on bright pixels."""
    total = (a + b).clamp_min_(1e-30)
    return total, (a - b).div_(total).clamp_(-1 + 1e-6, 1 - 1e-6)


def survey_untransformed(samples: Sequence[Sample], domain: str) -> Scene:
    """The scene of photon "counts", or of "raw" values under speckle.

    Speckle of L looks is a share 1 / sqrt(L) of the signal, so its sigma is 255 / sqrt(L).
    """
    if domain == "counts":
        return survey([2 * np.sqrt(sample + 0.375) for sample in samples])
    if sum((x < 0).sum() for x in samples) > 0.05 * sum(x.size for x in samples):
        raise ValueError(
            "Gamma (speckle) noise needs intensities that are not negative, but many of these "
            "are. Give the image before any logarithm or subtraction, or use similarity='gaussian'."
        )
    squares = np.concatenate([_squared_contrasts(sample) for sample in samples])
    squares = squares[squares > 0]  # neither missing nor constant
    looks = max((1 / float(np.median(squares)) - 1) / 4, 0.5) if squares.size else 1e6
    return Scene(sigma=255 / math.sqrt(min(looks, 1e6)))


def _squared_contrasts(sample: Sample) -> Sample:
    """Local means of the squared contrast between the diagonals of 2 x 2 pixels, which ignores
    gradients. Under speckle alone, they are 1 / (4 L + 1)."""
    x = np.maximum(sample, 0).reshape(-1, *sample.shape[-2:])
    a, b = x[:, 1:, 1:] + x[:, :-1, :-1], x[:, 1:, :-1] + x[:, :-1, 1:]
    squares = np.square((a - b) / np.maximum(a + b, 1e-30))
    if not squares.size:
        return squares.ravel()
    side = [min(_BLOCK, n) for n in squares.shape[1:]]
    windows = np.lib.stride_tricks.sliding_window_view(squares, side, (1, 2))
    return windows[:, ::_BLOCK, ::_BLOCK].mean((-2, -1)).ravel()
