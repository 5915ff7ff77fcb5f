"""A device is trusted only once it has reproduced a small result of the CPU's."""

import functools
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from napari_nlridge.core.engine.operations import Engine
from napari_nlridge.core.methods.table import METHODS
from napari_nlridge.core.scene import Scene
from napari_nlridge.pipeline.devices.gpu import run_on_gpu

TOLERANCE = 0.02
"""In noise levels. Rounding can swap two nearly equal matches, so devices differ slightly."""
_EDGE = 20


def noisy_pattern(edge: int) -> NDArray[np.float32]:
    """Waves and sharp edges, with unit noise."""
    y, x = np.mgrid[:edge, :edge]
    clean = 2 * np.sin(x / 3 + y / 5) + 5 * (np.sin(x / 7 - y / 4) > 0)
    return (clean + np.random.default_rng(0).standard_normal(clean.shape)).astype(np.float32)


def difference(a: NDArray[Any], b: NDArray[Any]) -> float:
    """The root mean square difference."""
    return float(np.sqrt(np.mean(np.square(a - b, dtype=np.float64))))


@functools.cache
def wrong_result(device: str) -> str | None:
    """How a GPU's result is wrong, in words, or None if every method gives the CPU's."""
    data, scene = noisy_pattern(_EDGE)[None, None, None], Scene()
    for name, kind in METHODS.items():
        run = functools.partial(kind().resolve(scene).run, scene=scene)
        found = run_on_gpu(run, data, Engine(), device)
        gap = difference(found, run(torch.from_numpy(data), Engine()).numpy())
        if not gap <= TOLERANCE:
            return f"its {name} result is {gap:.2g} noise levels from the CPU's"
    return None
