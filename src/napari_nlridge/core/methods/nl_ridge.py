"""NL-Ridge (Herbreteau and Kervrann 2022). Equation numbers are the paper's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from napari_nlridge.core.methods.base import Method, parameter

if TYPE_CHECKING:
    from torch import Tensor

    from napari_nlridge.core.engine.operations import Engine
    from napari_nlridge.core.scene import Scene

SURE_RIDGE = 0.1
"""Keeps SURE's weights (eq. 4) defined on flat areas, where YᵀY is singular."""


@dataclass(frozen=True, kw_only=True)
class NLRidge(Method):
    """NL-Ridge: each patch becomes a linear combination of similar patches, in two steps.

    Sizes left as None follow the paper's Table 1, by how noisy the image is. Larger patches and
    groups suit stronger noise and take longer. https://doi.org/10.1109/ICIP46576.2022.9897992
    """

    name = "nl-ridge"
    title = "NL-Ridge"
    summary = "Best for repeating texture and sharp detail"
    citation = (
        "Herbreteau S, Kervrann C (2022). Towards a unified view of unsupervised non-local methods "
        "for image denoising: the NL-Ridge approach. IEEE ICIP, 3376-3380. "
        "doi:10.1109/ICIP46576.2022.9897992"
    )
    uses_neighbors = True

    patch1: int | None = parameter(int, None, "Patch edge in the first step, in pixels.", 2, 16)
    patch2: int | None = parameter(int, None, "Patch edge in the second step, in pixels.", 2, 16)
    group1: int | None = parameter(int, None, "Patches combined in the first step.", 2, 256)
    group2: int | None = parameter(int, None, "Patches combined in the second step.", 2, 256)
    radius: int = parameter(int, 18, "How far to look for similar patches, in pixels.", 1, 64)
    step: int = parameter(int, 4, "Pixels between reference patches. Larger is faster.", 1, 16)

    @property
    def halo(self) -> int:
        return 2 * self.radius + max(self.patch1 or 11, self.patch2 or 9)

    @property
    def sweeps(self) -> int:
        return 4

    def _thinned(self) -> tuple[int, int]:
        """The second step's distance between references, and how many unlike patches it estimates.

        The paper estimates all of a group. Far ones then add more error than they average out.
        """
        assert self.group1 and self.group2, "resolve the method first"
        if self.group2 < 3 * self.group1:
            return self.step, self.group2
        return 5 * self.step // 4, self.group2 // 3

    def resolve(self, scene: Scene) -> Self:
        if scene.sigma <= 15:
            return self._with_defaults(patch1=7, patch2=7, group1=18, group2=55)
        if scene.sigma <= 35:
            return self._with_defaults(patch1=9, patch2=9, group1=18, group2=88)  # 90 in the paper
        return self._with_defaults(patch1=11, patch2=9, group1=20, group2=120)

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        # Step 1: the weights that minimize Stein's unbiased risk estimate (eq. 4).
        groups = engine.match(noisy, scene.search(self.patch1, self.group1, self.radius, self.step))
        [pilot] = engine.combine(groups, noisy, noisy, SURE_RIDGE, [1 + SURE_RIDGE])

        # Step 2: the ridge regression, with the pilot standing in for the clean image (eq. 5).
        step, nearest = self._thinned()
        search = scene.search(self.patch2, self.group2, self.radius, step)
        groups = engine.match(pilot, search, last=True)
        return engine.combine(groups, pilot, noisy, 1, [1], nearest=nearest)[0]
