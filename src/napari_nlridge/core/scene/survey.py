"""Measuring a `Scene` on samples of a channel."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from napari_nlridge import threads
from napari_nlridge.core.scene import FRAME_REACH, Scene
from napari_nlridge.core.scene.adjacent_planes import shared_noise, shared_signal
from napari_nlridge.core.scene.optics import fading

Sample = NDArray[np.float32]
"""(C, T, Z, Y, X), with unit noise, and NaN where there is no data."""

_REPEATING_NOISE = 0.08
"""Noise that correlates more between planes would be kept as structure."""
_COPIES = 0.05
"""Frames whose mean squared difference is less are copies of one."""
_ONE_CHANNEL = 0.3
"""Noise that correlates more between colours would pile up in the luminance."""
_SAME_DETAIL = 0.8
"""Planes whose detail correlates more are alike pixel by pixel, so patches get depth."""
_SAME_LAYOUT = 0.25
"""Planes that correlate more when binned show the same things, if moved, and are searched."""


def survey(samples: Sequence[Sample], far: bool = True) -> Scene:
    """Measure the samples. They are longer than one along T or Z only where neighbours may help.

    What only a method that reaches `far` uses is measured only for it.
    """
    sigma, along_t, along_z, timed, fades = threads.together(
        lambda: _paper_sigma(samples),
        lambda: _depth(samples, 1),
        lambda: _depth(samples, 2),
        lambda: far and _own_noise(samples),
        lambda: fading(samples) if far else (),
    )
    scene = Scene(sigma, timed=timed, fading=fades)
    if not (depth := along_z or along_t):
        return scene
    frames = FRAME_REACH if along_t and along_z else 0
    planes = (3 if depth == 1 else 2) - frames
    fine = far and along_z > 1 and shared_signal(_pairs(samples, 2, 3)) > _SAME_DETAIL
    return replace(scene, fine=fine, depth=depth, planes=planes, frames=frames, swapped=not along_z)


def frames_alike(samples: Sequence[Sample]) -> bool:
    """Whether adjacent frames agree so well that mixing them would gain several decibels."""
    return _own_noise(samples) and shared_signal(_pairs(samples, 1, 1)) > _SAME_DETAIL


def _own_noise(samples: Sequence[Sample]) -> bool:
    """Whether each frame has noise of its own.

    Grain that distant frames share too is a still specimen's, as the camera's patterns are gone.
    """
    near, far = (_pairs(samples, 1, apart) for apart in (1, 3))
    if not near or shared_noise(near) - max(shared_noise(far), 0) > _REPEATING_NOISE:
        return False
    steps = np.concatenate([(one - other).ravel() for one, other in near])
    steps = steps[np.isfinite(steps)].astype(float)
    return bool(steps.size and np.mean(steps**2) > _COPIES)


def colours_share_noise(samples: Sequence[Sample]) -> bool:
    """Whether two colours are one channel's copies, as in an export through a lookup table."""
    return any(
        shared_noise([s[list(pair)].reshape(2, -1, *s.shape[-2:]) for s in samples]) > _ONE_CHANNEL
        for pair in itertools.combinations(range(len(samples[0])), 2)
    )


def _depth(samples: Sequence[Sample], axis: int) -> int:
    """How many planes along an axis a patch should span; zero if they should not help at all."""
    pairs = _pairs(samples, axis, 1)
    if not pairs:
        return 0
    noise, signal = threads.each(lambda shared: shared(pairs), (shared_noise, shared_signal))
    if noise > _REPEATING_NOISE:
        return 0
    if signal > _SAME_DETAIL:
        return 4
    return int(shared_signal([4 * _binned(pair, 4) for pair in pairs]) > _SAME_LAYOUT)


def _pairs(samples: Sequence[Sample], axis: int, apart: int) -> list[Sample]:
    """From each sample, the planes that are this far apart along an axis: (2, pairs, Y, X)."""
    runs = [np.moveaxis(sample, axis, 0) for sample in samples if sample.shape[axis] > apart]
    return [np.stack([x[:-apart], x[apart:]]).reshape(2, -1, *x.shape[-2:]) for x in runs]


def _paper_sigma(samples: Sequence[Sample]) -> float:
    """The noise level on the papers' scale. Their images span about 224 of its 255 levels."""
    span = 0.0
    for sample in samples:
        levels = _binned(sample, 4)
        levels = levels[np.isfinite(levels)]
        if levels.size:
            span = max(span, float(np.ptp(np.percentile(levels, [0.2, 99.8]))))
    return round(float(np.clip(224 / max(span, 1), 1, 100)), 1)


def _binned(sample: Sample, factor: int) -> Sample:
    """Means of squares of pixels."""
    height, width = sample.shape[-2:]
    down, across = min(factor, height), min(factor, width)
    whole = sample[..., : height // down * down, : width // across * across]
    rows = functools.reduce(np.add, (whole[..., i::down, :] for i in range(down)))
    return functools.reduce(np.add, (rows[..., i::across] for i in range(across))) / (down * across)
