"""What a finished run or preview tells about itself. Computed on the worker thread."""

import threading
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.verdict import Verdict, judge
from napari_nlridge.widget.layers.geometry import Region, shape_of

if TYPE_CHECKING:
    from napari_nlridge.pipeline.devices.choice import Device

_EDGE = 512  # of the largest area judged in a plane
_PLANES = 3
_CHANNELS = 8


@dataclass(frozen=True)
class Findings:
    """`used` are the run's noise models and `measured` those found in the image, by channel."""

    record: dict[str, Any]
    device: "Device"
    used: tuple[NoiseModel, ...]
    measured: tuple[NoiseModel, ...]
    verdicts: dict[int, Verdict]


def measuring(job: Job) -> Job:
    """The job whose noise models come from the image alone. Its estimate is reused if valid."""
    return job.with_settings(replace(job.settings, noise="auto", sigma=None))


def review(
    job: Job, meter: Job, image: Any, result: Any, region: Region, cancel: threading.Event
) -> Findings:
    """Judge a few planes of `result`, which is `job`'s answer for `image[region]`.

    The judge is the noise that `meter` measures, because a wrong σ cannot be its own yardstick.
    """
    meter.estimate(cancel)
    channel_axes = [job.axes.index(letter) for letter in "CS" if letter in job.axes]
    counts = [job.shape[axis] for axis in channel_axes]
    verdicts = {}
    for inside in list(np.ndindex(*(shape_of(region)[axis] for axis in channel_axes)))[:_CHANNELS]:
        fixed = dict(zip(channel_axes, inside, strict=True))
        at = [index + region[axis].start for axis, index in fixed.items()]
        channel = int(np.ravel_multi_index(at, counts)) if at else 0
        crops = _sample(job.axes, shape_of(region), fixed)
        noisy = [_plane(image, _shifted(crop, region), job.axes) for crop in crops]
        clean = [_plane(result, crop, job.axes) for crop in crops]
        measured = meter.noise[channel]
        assumed = job.settings.strength * _ratio(job.noise[channel], measured)
        if verdict := judge(np.stack(noisy), np.stack(clean), measured, assumed):
            verdicts[channel] = verdict
    return Findings(job.record(), job.device, job.noise, meter.noise, verdicts)


def _ratio(used: NoiseModel, measured: NoiseModel) -> float:
    """One noise level over the other, across the intensities that were measured."""
    levels = [level for level, _ in measured.points] or [0.0]
    truth = measured.variance(levels).mean()
    return float(np.sqrt(used.variance(levels).mean() / truth)) if truth > 0 else 1.0


def _sample(axes: str, shape: tuple[int, ...], fixed: dict[int, int]) -> list[Region]:
    """The middle of a few planes, spread evenly over the other axes."""
    crops = []
    for fraction in (np.arange(_PLANES) + 0.5) / _PLANES:
        crop = []
        for axis, (letter, length) in enumerate(zip(axes, shape, strict=True)):
            size = min(length, _EDGE) if letter in "YX" else 1
            start = (length - size) // 2 if letter in "YX" else int(fraction * length)
            start = fixed.get(axis, start)
            crop.append(slice(start, start + size))
        if tuple(crop) not in crops:
            crops.append(tuple(crop))
    return crops


def _shifted(crop: Region, region: Region) -> Region:
    pairs = zip(crop, region, strict=True)
    return tuple(slice(part.start + to.start, part.stop + to.start) for part, to in pairs)


def _plane(array: Any, crop: Region, axes: str) -> np.ndarray:
    values = np.moveaxis(np.asarray(array[crop]), (axes.index("Y"), axes.index("X")), (-2, -1))
    return values.reshape(values.shape[-2:])
