"""What a result or a preview tells about itself."""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline import verdict
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.verdict import sample
from napari_nlridge.widget.layers.geometry import Region
from napari_nlridge.widget.layers.origin import channels_with
from napari_nlridge.widget.layers.overlays import record_of

if TYPE_CHECKING:
    from napari_nlridge.pipeline.devices.choice import Device


@dataclass(frozen=True)
class Findings:
    """A record, and what only the run itself knows: the noise in the image, and why that device."""

    record: dict[str, Any]
    measured: tuple[NoiseModel, ...]
    device: "Device | None" = None
    time_would_help: bool = False

    @property
    def used(self) -> tuple[NoiseModel, ...]:
        return tuple(map(NoiseModel.from_dict, self.record["noise"]))

    @property
    def verdicts(self) -> dict[int, verdict.Verdict]:
        return verdict.of_record(self.record)


of_run: WeakKeyDictionary[Image, Findings] = WeakKeyDictionary()


def review(job: Job, meter: Job, result: Any, region: Region, cancel: threading.Event) -> Findings:
    """Judge `result`, which is `job`'s answer for `region`, by the noise that `meter` measures."""
    verdicts = sample.review(job, meter, result.__getitem__, cancel, region)
    kept = {"verdicts": verdict.to_entry(verdicts), "input_dtype": np.dtype(job.image.dtype).name}
    return Findings(job.record() | kept, meter.noise, job.device, job.time_would_help(cancel))


def findings_of(layer: Image) -> Findings:
    """Of a layer that has a record."""
    record = record_of(layer) or {}
    return of_run.get(layer) or Findings(record, Findings(record, ()).used)


def selected_results(viewer: ViewerModel) -> list[Image]:
    """The selected layers that are results. One alone stands for all the channels of its image."""
    images = [layer for layer in viewer.layers if isinstance(layer, Image)]
    selected = [x for x in images if x in viewer.layers.selection and record_of(x)]
    if len(selected) != 1:
        return selected
    return [layer for layer in channels_with(selected[0], images) if record_of(layer)]
