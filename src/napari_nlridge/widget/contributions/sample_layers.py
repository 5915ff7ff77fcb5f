"""The simulated samples as napari layer data, for File > Open Sample."""

from typing import Any

from napari_nlridge import samples
from napari_nlridge.io.metadata import Metadata
from napari_nlridge.widget.layers.origin import ORIGIN, Origin
from napari_nlridge.widget.versions import require_napari

LayerData = list[tuple[Any, dict[str, Any], str]]


def frame() -> LayerData:
    return _layer_data(samples.frame(), "cells")


def z_stack() -> LayerData:
    return _layer_data(samples.z_stack(), "cells z-stack")


def time_series() -> LayerData:
    return _layer_data(samples.time_series(), "cells time series")


def _layer_data(sample: samples.Sample, name: str) -> LayerData:
    require_napari()
    header = Metadata(axes=sample.axes, scale=dict(zip(sample.axes, sample.scale, strict=True)))
    state = {
        "metadata": {ORIGIN: Origin.of_image(header, sample.noisy.shape)},
        "name": name,
        "scale": sample.scale,
        "axis_labels": tuple(sample.axes),
        "units": tuple("s" if axis == "T" else "µm" for axis in sample.axes),
        "contrast_limits": sample.display_range,
    }
    return [(sample.noisy, state, "image")]
