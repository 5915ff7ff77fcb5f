"""What a finished run or preview tells about itself. Computed on the worker thread."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.verdict import Verdict, sample
from napari_nlridge.widget.layers.geometry import Region

if TYPE_CHECKING:
    from napari_nlridge.pipeline.devices.choice import Device


@dataclass(frozen=True)
class Findings:
    """`used` are the run's noise models and `measured` those found in the image, by channel."""

    record: dict[str, Any]
    device: "Device"
    used: tuple[NoiseModel, ...]
    measured: tuple[NoiseModel, ...]
    verdicts: dict[int, Verdict]


def review(job: Job, meter: Job, result: Any, region: Region, cancel: threading.Event) -> Findings:
    """Judge `result`, which is `job`'s answer for `region`, by the noise that `meter` measures."""
    verdicts = sample.review(job, meter, result.__getitem__, cancel, region)
    return Findings(job.record(), job.device, job.noise, meter.noise, verdicts)
