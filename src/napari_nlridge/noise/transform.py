"""From an image to unit white noise, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.noise.model import NoiseModel


@dataclass(frozen=True)
class Stabilized:
    """A block ready for a denoiser, and the way back to the image's units."""

    data: NDArray[np.float32]
    missing: NDArray[np.bool_] | None
    restore: Callable[[NDArray[Any]], NDArray[np.float64]]


def forward(
    block: NDArray[Any],
    model: NoiseModel,
    *,
    strength: float = 1.0,
    domain: str = "white",
    hot_pixels: bool = False,
) -> Stabilized:
    """Transform a block shaped (..., Y, X) so that its noise is white with unit variance."""
    x = block.astype(np.float64)
    missing = ~np.isfinite(x)
    x[missing] = 0.0 if missing.all() else x[~missing].mean()
    gain, intercept = model.gain, model.intercept
    if domain == "counts" and not gain:
        raise ValueError('This method needs shot noise: use noise="poisson-gaussian".')
    if domain == "raw":
        offset, data = 0.0, x
    elif domain == "counts":
        offset, data = 0.0, np.maximum(x / gain + intercept / gain**2, 0)
    else:
        if gain:
            data = 2 * np.sqrt(np.maximum(x / gain + intercept / gain**2 + 0.375, 0))
        else:
            data = x / intercept**0.5
        offset = float(data.mean())
        data = (data - offset) / strength

    def restore(clean: NDArray[Any]) -> NDArray[np.float64]:
        y = np.asarray(clean, np.float64)
        if domain == "counts":
            y = gain * y - intercept / gain
        elif domain == "white":
            y = y * strength + offset
            y = gain * (y * y / 4 - 0.125) - intercept / gain if gain else y * intercept**0.5
        return np.where(missing, block, y)

    return Stabilized(data.astype(np.float32), missing if missing.any() else None, restore)
