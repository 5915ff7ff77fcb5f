"""What is known about the noise of one channel."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORMAT_VERSION = 1


@dataclass(frozen=True)
class NoiseModel:
    """Noise whose variance is ``gain * level + intercept``, in the image's own units."""

    gain: float = 0.0
    intercept: float = 0.0
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)
    points: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.gain) and math.isfinite(self.intercept)) or self.gain < 0:
            raise ValueError("gain and intercept must be finite, and gain must not be negative.")
        if self.gain == 0 and self.intercept <= 0:
            raise ValueError("Without a gain, intercept is the variance and must be positive.")

    def variance(self, level: ArrayLike) -> NDArray[np.float64]:
        """The noise variance of a pixel whose true value is `level`."""
        return np.maximum(self.gain * np.asarray(level, np.float64) + self.intercept, 0.0)

    def describe(self) -> str:
        """The kind of noise in plain words."""
        return "shot noise" if self.gain else "Gaussian noise"

    def to_dict(self) -> dict[str, Any]:
        """The model as JSON-able data."""
        return {"version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> NoiseModel:
        """The model that `to_dict` stored."""
        return cls(
            data["gain"],
            data["intercept"],
            warnings=tuple(data.get("warnings", ())),
            points=tuple((a, b) for a, b in data.get("points", ())),
        )
