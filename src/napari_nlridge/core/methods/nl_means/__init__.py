"""Patchwise NL-means (Buades, Coll and Morel 2005), with the likelihood-ratio weights and the
iterations of Deledalle, Denis and Tupin (2009)."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from napari_nlridge import late
from napari_nlridge.core.methods.base import Method, parameter

if TYPE_CHECKING:
    from torch import Tensor

    from napari_nlridge.core.engine.operations import Engine
    from napari_nlridge.core.engine.search import Block, Search
    from napari_nlridge.core.scene import Scene

_DOMAINS = {"gaussian": "white", "poisson": "counts", "gamma": "raw"}
_LIKELIHOOD_CITATION = (
    "Deledalle C-A, Denis L, Tupin F (2009). Iterative weighted maximum likelihood denoising with "
    "probabilistic patch-based weights. IEEE Transactions on Image Processing 18(12), 2661-2672."
)
_SPREAD = 5.0
"""The summed dissimilarity, beyond the noise's own, that divides a weight by e."""
_REFINED_SPREAD = 7.5
"""The same once the divergence of the last result is added."""
_LONELY = 8.0
"""A patch weighs as much as its best match, unless that costs more than this: rare patches stay."""
_NEGLIGIBLE = 60.0
"""Costs stop here, since the exponential of more is a denormal number, which is slow."""


@dataclass(frozen=True, kw_only=True)
class NLMeans(Method):
    """NL-means: each patch becomes the mean of the patches around it, weighted by similarity.

    `similarity="poisson"` compares and averages photon counts, and `"gamma"` the raw values under
    speckle, with no transform. Further `iterations` refine the weights on the last result, which
    helps in strong noise. https://doi.org/10.1109/CVPR.2005.38
    """

    name = "nl-means"
    title = "NL-means"
    summary = "The classic; the one to use for speckle"
    citation = (
        "Buades A, Coll B, Morel J-M (2005). A non-local algorithm for image denoising. IEEE CVPR "
        "2, 60-65. doi:10.1109/CVPR.2005.38"
    )

    similarity: str = parameter(str, "gaussian", "The noise that weights assume.", *_DOMAINS)
    looks: float | None = parameter(
        float, None, "For gamma noise: (mean / standard deviation) squared.", 0.5, 1e6
    )
    patch1: int | None = parameter(int, None, "Patch edge in the first step, in pixels.", 2, 16)
    radius: int = parameter(int, 7, "How far to look for similar patches, in pixels.", 1, 64)
    smoothing: float = parameter(float, 1.0, "Larger accepts less similar patches.", 0.1, 10)
    iterations: int = parameter(int, 1, "Rounds of refinement.", 1, 50)

    @property
    def references(self) -> list[str]:
        classic = self.similarity == "gaussian" and self.iterations == 1
        return [self.citation] if classic else [self.citation, _LIKELIHOOD_CITATION]

    @property
    def domain(self) -> str:
        return _DOMAINS[self.similarity]

    @property
    def halo(self) -> int:
        return (self.radius + (self.patch1 or 7)) * min(self.iterations, 2)

    @property
    def sweeps(self) -> int:
        return self.iterations

    def resolve(self, scene: Scene) -> Self:
        looks = round((255 / scene.sigma) ** 2, 2) if self.similarity == "gamma" else None
        size = 4 if scene.sigma <= 18 else 5 if scene.sigma <= 35 else 7
        return self._with_defaults(patch1=size, looks=looks)

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        search = scene.search(self.patch1, 1, self.radius, 1).fitted(tuple(noisy.shape[1:]))
        window = (2 * search.radius[2] + 1) * (2 * search.radius[3] + 1)
        size = 4 * window * (3 + 4 * len(noisy))
        if self.similarity != "gaussian":
            noisy = noisy.clamp_min(0)
        # Unit noise already includes the strength.
        scale = 1 if self.similarity == "gaussian" else engine.strength**-2
        if self.similarity == "gamma":
            assert self.looks, "resolve the method first"
            scale *= self.looks / (1 + 1 / (4 * self.looks))

        estimate = None
        for _ in range(self.iterations):
            average = functools.partial(self._average, noisy, estimate, scale, search)
            estimate = late.averaging.reproject(engine, search, size, average, noisy)
        assert estimate is not None
        return estimate

    def _average(
        self, noisy: Tensor, previous: Tensor | None, scale: float, search: Search, block: Block
    ) -> tuple[Tensor, Tensor]:
        """What a block's patches remove from the image, and how many cover each pixel."""
        shifts = late.shifts.Shifts(block, search)
        here, there = shifts.pairs(noisy)  # (C, T, Z, 1, 1, Y, X), (C, T, Z, dy, dx, Y, X)
        unlike = shifts.patch_sums(
            late.likelihood.likelihood_ratio(self.similarity, here, there)
        ).mul_(scale)
        cost = unlike.sub_(math.prod(search.patch)).clamp_min_(0)  # noise alone gives 1 a pixel
        if previous is not None:
            apart = late.likelihood.divergence(self.similarity, *shifts.pairs(previous))
            cost.add_(shifts.patch_sums(apart), alpha=scale)
        spread = _SPREAD if previous is None else _REFINED_SPREAD
        shifts.bar(cost.mul_(math.sqrt(len(noisy)) / (spread * self.smoothing**2)))
        own = cost[:, :, search.radius[2], search.radius[3]].fill_(_LONELY)
        own.copy_(cost.amin((2, 3)))
        weights = cost.clamp_max_(_NEGLIGIBLE).neg_().exp_()  # (T, Z, dy, dx, patches)
        weights /= weights.sum((2, 3), keepdim=True)

        shares = shifts.spread(weights)  # of each shift, at each pixel
        removed = (here - there).mul_(shares).sum((3, 4))
        return shifts.in_box(removed), shifts.in_box(shares.sum((2, 3)))
