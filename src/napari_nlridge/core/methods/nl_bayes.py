"""NL-Bayes (Lebrun, Buades and Morel 2013), as eq. 7 and 8 of the NL-Ridge paper state it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from napari_nlridge import late
from napari_nlridge.core.engine.search import STABILITY
from napari_nlridge.core.methods.base import Method, parameter

if TYPE_CHECKING:
    from torch import Tensor

    from napari_nlridge.core.engine.operations import Engine
    from napari_nlridge.core.scene import Scene

_RIDGE = 1.0
"""Eq. 7 inverts the covariance of noisy patches, which is singular on flat areas. This is added to
it, and to the noise's. It is the least for which no part of a patch can be amplified."""


@dataclass(frozen=True, kw_only=True)
class NLBayes(Method):
    """NL-Bayes: each patch becomes its best estimate under a Gaussian fitted to similar patches.

    Sizes left as None are chosen by how noisy the image is. A group should hold more patches than
    a patch has pixels. https://doi.org/10.1137/120874989
    """

    name = "nl-bayes"
    title = "NL-Bayes"
    summary = "Keeps fine, irregular texture in mildly noisy images"
    citation = (
        "Lebrun M, Buades A, Morel J-M (2013). A nonlocal Bayesian image denoising algorithm. "
        "SIAM Journal on Imaging Sciences 6(3), 1665-1688. doi:10.1137/120874989"
    )

    patch1: int | None = parameter(int, None, "Patch edge in the first step, in pixels.", 2, 16)
    patch2: int | None = parameter(int, None, "Patch edge in the second step, in pixels.", 2, 16)
    group1: int | None = parameter(int, None, "Patches combined in the first step.", 2, 256)
    group2: int | None = parameter(int, None, "Patches combined in the second step.", 2, 256)
    radius: int = parameter(int, 18, "How far to look for similar patches, in pixels.", 1, 64)
    step: int = parameter(int, 3, "Pixels between reference patches. Larger is faster.", 1, 16)

    @property
    def halo(self) -> int:
        return 2 * self.radius + max(self.patch1 or 7, self.patch2 or 7)

    @property
    def sweeps(self) -> int:
        return 4

    def resolve(self, scene: Scene) -> Self:
        if scene.sigma <= 20:
            return self._with_defaults(patch1=5, patch2=5, group1=40, group2=40)
        if scene.sigma <= 35:
            return self._with_defaults(patch1=5, patch2=7, group1=40, group2=60)
        return self._with_defaults(patch1=7, patch2=7, group1=60, group2=60)

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        groups = engine.match(noisy, scene.search(self.patch1, self.group1, self.radius, self.step))
        pilot = engine.filter(groups, first_step, noisy)
        search = scene.search(self.patch2, self.group2, self.radius, self.step)
        return engine.filter(engine.match(pilot, search, last=True), second_step, noisy, pilot)


def first_step(y: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. 7 removes C⁻¹ (y - μ), for the mean and covariance of the noisy (G, k, n) group."""
    centred = y - y.mean(1, keepdim=True)
    return (1 + _RIDGE) * centred @ _precision(centred, _RIDGE), y.new_ones(y.shape[:2])


def second_step(y: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Eq. 8 removes (C + I)⁻¹ (y - μ), for the mean and covariance of the pilot's group."""
    mean = x.mean(1, keepdim=True)
    return (y - mean) @ _precision(x - mean, 1), y.new_ones(y.shape[:2])


def _precision(centred: Tensor, ridge: float) -> Tensor:
    """(C + ridge I)⁻¹: (G, n, n)."""
    covariance = (centred.mT @ centred).div_(max(centred.shape[1] - 1, 1))
    diagonal = covariance.diagonal(dim1=1, dim2=2)
    diagonal += ridge + STABILITY * diagonal.sum(1, keepdim=True)
    return late.portable.invert(covariance)
