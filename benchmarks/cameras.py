"""Simulated cameras with the faults of real ones, for the benchmarks."""

import numpy as np

import napari_nlridge as nlr

GAIN, OFFSET = 2.2, 100
FAULTS = {
    "uneven": "Read noise of its own in each pixel",
    "pixels": "A fixed offset in each pixel",
    "columns": "A fixed offset in each column",
    "rows": "An offset in each row, new in each frame",
    "hot": "0.2% hot pixels",
}


def expose(photons, faults, seed=0):
    """Frames from a camera with these faults, and its true maps. The figures are in electrons."""
    rng, plane = np.random.default_rng(seed), photons.shape[-2:]
    read = 1.3 * rng.lognormal(0, 0.35, plane) * np.where(rng.random(plane) < 0.005, 4, 1)
    if "uneven" not in faults:
        read = np.full(plane, np.sqrt(np.mean(read**2)))
    fixed = {
        "pixels": rng.normal(0, 0.6, plane),
        "columns": rng.normal(0, 0.4, plane[1]),
        "hot": (rng.random(plane) < 0.002) * rng.uniform(8, 60, plane),
    }
    offset = sum((fixed[name] for name in fixed if name in faults), np.zeros(plane))
    flicker = rng.normal(0, 0.4, (*photons.shape[:-1], 1)) * ("rows" in faults)
    electrons = rng.poisson(photons) + read * rng.standard_normal(photons.shape) + offset + flicker
    maps = nlr.Camera(OFFSET + GAIN * offset, np.full(plane, GAIN), (GAIN * read) ** 2)
    return np.rint(OFFSET + GAIN * electrons).astype(np.uint16), maps
