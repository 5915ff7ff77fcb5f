"""Whether intensities can still be measured, with the noise estimated blind. Prints Markdown.

python benchmarks/intensities.py [METHOD ...]
"""

import itertools
import sys

import numpy as np
from protocol import table

import napari_nlridge as nlr
from napari_nlridge.core.methods.table import METHODS

SIZE, GAIN, OFFSET = 256, 2, 100
LEVELS = (0.5, 2, 20)


def camera(photons, seed):
    return GAIN * np.random.default_rng(seed).poisson(photons) + OFFSET


def flat_bias(method):
    """The largest error of a flat image's mean, as a share of the signal that it recorded."""
    images = [camera(np.full((SIZE, SIZE), level), 0) for level in LEVELS]
    shares = [(nlr.denoise(x, method).mean() - OFFSET) / (x.mean() - OFFSET) for x in images]
    return np.abs(np.subtract(shares, 1)).max()


def spot_flux(method):
    """Spots of 400 photons and 1.5 px over 10 photons a pixel: light kept in 9 x 9 windows."""
    centres = list(itertools.product(range(16, SIZE, 32), repeat=2))
    jitter = np.random.default_rng(1).uniform(-0.5, 0.5, (len(centres), 2))
    y, x = np.indices((SIZE, SIZE))
    spots = sum(np.exp(-((y - a) ** 2 + (x - b) ** 2) / 4.5) for a, b in centres + jitter)
    noisy = camera(10 + spots * 400 / (4.5 * np.pi), 2)

    def flux(image):
        return sum(
            (image[a - 4 : a + 5, b - 4 : b + 5] - OFFSET - 10 * GAIN).sum() for a, b in centres
        )

    return flux(nlr.denoise(noisy, method)) / flux(noisy)


def false_peak(method):
    """The highest peak left in a flat image, in standard deviations of the input."""
    images = [camera(np.full((SIZE, SIZE), level), 3) for level in LEVELS]
    return max((nlr.denoise(x, method).max() - x.mean()) / x.std() for x in images)


if __name__ == "__main__":
    rows = (
        [f"`{m}`", f"{flat_bias(m):.1%}", f"{spot_flux(m):.1%}", f"{false_peak(m):.2f} σ"]
        for m in sys.argv[1:] or METHODS
    )
    table(
        "Intensities",
        ["Method", "Error of a flat mean", "Spot flux kept", "Highest false peak"],
        rows,
    )
