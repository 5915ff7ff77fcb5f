"""Other training-free denoisers: `pip install --pre bm3d bm4d ndsafir`.

bm3d and bm4d are licensed for non-commercial use. They are measured here, never depended on.
"""

import hashlib
import tempfile
from pathlib import Path

import numpy as np
from skimage.restoration import denoise_nl_means

import napari_nlridge as nlr

_CACHE = Path(tempfile.gettempdir(), "nlridge-peer-results")


def remembered(peer):
    """The slow peer with its results kept on disk. For quality alone, never for timing."""

    def run(image, *arguments):
        key = repr((peer.__name__, image.shape, arguments)).encode() + image.tobytes()
        path = _CACHE / f"{hashlib.sha256(key).hexdigest()}.npy"
        if not path.exists():
            _CACHE.mkdir(exist_ok=True)
            np.save(path, peer(image, *arguments))
        return np.load(path)

    return run


def bm3d(image, sigma):
    import bm3d

    return bm3d.bm3d(image, sigma)


def bm4d(stack, sigma):
    import bm4d

    return bm4d.bm4d(stack, sigma)


def nl_means(image, sigma):
    return denoise_nl_means(image, 7, 11, 0.6 * sigma, sigma=sigma, preserve_range=True)


def ndsafir(frame):
    """With its own calibration and its defaults."""
    import ndsafir

    frame = frame.astype(np.float32)
    gains, offsets = ndsafir.calibrate_poisson_gaussian(frame)
    return ndsafir.denoise_poisson_gaussian(frame, gains=gains, offsets=offsets)


def anscombe(peer):
    """A peer for white noise, between Anscombe's transform and its closed-form unbiased inverse.

    It is given this project's blind estimate of the gain and the intercept.
    """

    def run(frame):
        model = nlr.estimate_noise(frame, "poisson-gaussian")
        if not model.gain:
            return peer(frame.astype(float), model.intercept**0.5)
        shift = model.intercept / model.gain**2
        d = peer(2 * np.sqrt(np.maximum(frame / model.gain + shift + 3 / 8, 0)), 1.0)
        d, root = np.maximum(d, 2 * (3 / 8) ** 0.5), 1.5**0.5
        counts = d**2 / 4 + root / 4 / d - 11 / 8 / d**2 + 5 / 8 * root / d**3 - 1 / 8
        return (counts - shift) * model.gain

    return run
