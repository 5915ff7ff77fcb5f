"""LIChI (Herbreteau and Kervrann 2024). Equation and algorithm numbers are the paper's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from napari_nlridge.core.methods.base import Method, parameter
from napari_nlridge.core.methods.nl_ridge import SURE_RIDGE

if TYPE_CHECKING:
    from torch import Tensor

    from napari_nlridge.core.engine.operations import Engine
    from napari_nlridge.core.scene import Scene

_PILOTS = ("noisier2noise", "sure", "average", "noisy")


@dataclass(frozen=True, kw_only=True)
class LIChI(Method):
    """LIChI: linear combinations of patches, iterated so that the noise goes a little at a time.

    Values left as None follow the paper's Table III, by how noisy the image is. Time grows with
    `iterations`. https://arxiv.org/abs/2212.00422
    """

    name = "lichi"
    title = "LIChI"
    summary = "Slower; the fewest artefacts along sharp edges"
    citation = (
        "Herbreteau S, Kervrann C (2024). Linear combinations of patches are unreasonably "
        "effective for single-image denoising. IEEE Transactions on Image Processing 33. "
        "arXiv:2212.00422"
    )
    uses_neighbors = True

    pilot: str = parameter(str, _PILOTS[0], "How the first estimate is made.", *_PILOTS)
    alpha: float = parameter(float, 0.5, "Extra noise of the Noisier2Noise pilot.", 0.01, 4)
    patch1: int | None = parameter(int, None, "Patch edge in the first step, in pixels.", 2, 16)
    patch2: int = parameter(int, 6, "Patch edge in the iterations, in pixels.", 2, 16)
    group1: int = parameter(int, 16, "Patches combined in the first step.", 2, 256)
    group2: int = parameter(int, 64, "Patches combined in the iterations.", 2, 256)
    iterations: int | None = parameter(int, None, "Rounds of refinement.", 1, 50)
    radius: int = parameter(int, 32, "How far to look for similar patches, in pixels.", 1, 64)
    step: int = parameter(int, 3, "Pixels between reference patches. Larger is faster.", 1, 16)

    @property
    def halo(self) -> int:
        return 2 * self.radius + max(self.patch1 or 13, self.patch2)

    @property
    def sweeps(self) -> int:
        rounds = self.iterations or 1
        return 2 * (self.pilot != "noisy") + rounds + -(-rounds // 3)

    def resolve(self, scene: Scene) -> Self:
        if scene.sigma <= 10:
            return self._with_defaults(patch1=9, iterations=6)
        if scene.sigma <= 30:
            return self._with_defaults(patch1=11, iterations=9)
        return self._with_defaults(patch1=13, iterations=11)

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        """Algorithm 1."""
        assert self.iterations, "resolve the method first"
        search = scene.search(self.patch2, self.group2, self.radius, self.step)
        z, pilot = noisy, self._first_pilot(noisy, engine, scene)
        for m in range(1, self.iterations + 1):
            if m % 3 == 1:
                groups = engine.match(z if m > 1 else pilot, search)
            tau = 0.75 * (1 - m / self.iterations)

            # The share t of the noise that each group still holds (eq. 14), kept above the aim.
            gone = noisy - z
            spread = engine.group_means(groups, gone**2) - engine.group_means(groups, gone) ** 2
            t = (1 - spread.clamp_min(0).sqrt()).clamp_min(tau + 1e-3)

            # Ξ (eq. 18) gives the next pilot, and Θ (eq. 15) leaves a share tau of the noise.
            pilot, z = engine.combine(groups, pilot, z, t**2, [t**2, t * (t - tau)])
        return z

    def _first_pilot(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        """Algorithm 2."""
        if self.pilot == "noisy":  # eq. 28
            return noisy
        groups = engine.match(noisy, scene.search(self.patch1, self.group1, self.radius, self.step))
        if self.pilot == "average":  # eq. 27: what ridge regression gives for identical patches
            return engine.combine(groups, noisy * 0, noisy, 1, [1])[0]
        ridge = SURE_RIDGE if self.pilot == "sure" else self.alpha**2  # eq. 21, eq. 26
        return engine.combine(groups, noisy, noisy, ridge, [1 + ridge])[0]
