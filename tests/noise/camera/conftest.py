from dataclasses import dataclass

import numpy as np
import pytest

import napari_nlridge as nlr


@dataclass
class Sensor:
    """In grey levels, of which an electron gives two."""

    offset: np.ndarray
    read: np.ndarray
    gain: np.ndarray
    flicker: float = 0

    def take(self, photons, frames=16, seed=0):
        rng = np.random.default_rng(seed)
        shape = (frames, *self.offset.shape)
        signal = self.gain * rng.poisson(np.broadcast_to(photons, shape)) + self.offset
        return rng.normal(signal, self.read) + rng.normal(0, self.flicker, (*shape[:2], 1))

    def maps(self):
        return nlr.Camera(self.offset, self.gain, self.read**2)


@pytest.fixture
def sensor():
    def make(*faults, shape=(96, 112)):
        rng = np.random.default_rng(1)
        drawn = {
            "pixels": rng.normal(0, 1.2, shape),
            "columns": rng.normal(0, 0.8, shape[1]),
            "hot": (rng.random(shape) < 0.002) * rng.uniform(20, 120, shape),
            "uneven": rng.lognormal(0, 0.35, shape) * np.where(rng.random(shape) < 0.005, 4, 1) - 1,
            "gain": rng.normal(0, 0.03, shape),
        }
        own = {name: x * (name in faults) for name, x in drawn.items()}
        offset = 100 + own["pixels"] + own["columns"] + own["hot"]
        flicker = 0.8 * ("rows" in faults)
        return Sensor(offset, 2.6 * (1 + own["uneven"]), 2 * (1 + own["gain"]), flicker)

    return make


@pytest.fixture
def light(scene):
    return 1 + 12 * scene[100:196, 100:212]
