"""BM3D (Dabov, Foi, Katkovnik and Egiazarian 2007)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from napari_nlridge.core.methods.base import Method, parameter

if TYPE_CHECKING:
    from torch import Tensor

    from napari_nlridge.core.engine.operations import Engine
    from napari_nlridge.core.scene import Scene


@dataclass(frozen=True, kw_only=True)
class BM3D(Method):
    """BM3D: groups of similar patches are thresholded, then Wiener filtered, in a 3D transform.

    A higher `threshold` smooths more. Groups hold a power of two of patches, up to `group1` and
    `group2`. https://doi.org/10.1109/TIP.2007.901238
    """

    name = "bm3d"
    title = "BM3D"
    summary = "Quick; good on smooth fluorescence"
    citation = (
        "Dabov K, Foi A, Katkovnik V, Egiazarian K (2007). Image denoising by sparse 3-D "
        "transform-domain collaborative filtering. IEEE Transactions on Image Processing 16(8), "
        "2080-2095. doi:10.1109/TIP.2007.901238"
    )
    uses_neighbors = True

    patch1: int = parameter(int, 8, "Patch edge in the first step, in pixels.", 2, 16)
    patch2: int = parameter(int, 8, "Patch edge in the second step, in pixels.", 2, 16)
    group1: int = parameter(int, 16, "Patches combined in the first step.", 1, 64)
    group2: int = parameter(int, 32, "Patches combined in the second step.", 1, 64)
    radius: int = parameter(int, 19, "How far to look for similar patches, in pixels.", 1, 64)
    step: int = parameter(int, 3, "Pixels between reference patches. Larger is faster.", 1, 16)
    threshold: float = parameter(float, 2.7, "Hard threshold, in noise levels.", 0.5, 10)

    @property
    def halo(self) -> int:
        return 2 * self.radius + max(self.patch1, self.patch2)

    @property
    def sweeps(self) -> int:
        return 4

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        # The paper's limits on a match's distance, 3000 and 400, are for 0..255 images. Noise alone
        # puts two noisy patches 2 apart, so the first never falls below twice that.
        variance = scene.sigma**2
        groups = engine.match(noisy, scene.search(self.patch1, self.group1, self.radius, self.step))
        limit = max(3000 / variance, 4)
        basic = engine.shrink(
            groups, noisy, None, self.threshold**2, max_distance=limit, wavelet=True
        )

        search = scene.search(self.patch2, self.group2, self.radius, self.step)
        groups = engine.match(basic, search, last=True)
        return engine.shrink(groups, noisy, basic, 1, max_distance=max(400 / variance, 0.64))
