"""How unlike two pixels are under each law of noise, for methods that take untransformed data.

Between noisy values, the dissimilarity is -2 log of the generalized likelihood ratio, which
averages about one where the true values are equal. Between denoised values, it is the symmetric
Kullback-Leibler divergence of the two laws.
"""

from torch import Tensor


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
