"""What a layer says about its image: the meaning of its axes, and its calibration."""

import contextlib
from dataclasses import replace

from napari.layers import Image

from napari_nlridge.io.metadata import Metadata, to_micrometers, to_seconds
from napari_nlridge.io.reading.dispatch import axes_of, open_images
from napari_nlridge.pipeline.axes import axes_from_labels, guess_axes
from napari_nlridge.widget.layers.geometry import full_resolution

PATH = "nlridge_path"  # in a layer's metadata; only napari's readers can set `layer.source`


def path_of(layer: Image) -> str | None:
    return layer.source.path or layer.metadata.get(PATH)


def find_axes(layer: Image) -> tuple[str, bool]:
    """The axes by the layer's labels, its file's header or its shape, and if that is a guess."""
    shape = tuple(full_resolution(layer).shape)
    samples = "S" if layer.rgb else ""
    if labelled := axes_from_labels(layer.axis_labels):
        return labelled + samples, False
    if (path := path_of(layer)) and (stated := axes_of(path, shape)):
        return stated, False
    return guess_axes(shape, (*layer.axis_labels, *samples)), True


def layer_metadata(layer: Image, axes: str) -> Metadata:
    """The layer's name and calibration, for a file."""
    scale, origin = {}, {}
    for axis, step, start, unit in zip(
        axes, layer.scale, layer.translate, layer.units, strict=False
    ):
        convert = to_seconds if axis == "T" else to_micrometers
        one = convert(1.0, str(unit))
        if axis in "TZYX" and one is not None:
            scale[axis], origin[axis] = abs(float(step)) * one, float(start) * one
    return Metadata(axes=axes, scale=scale, origin=origin, name=layer.name)


def with_header(metadata: Metadata, path: str | None, shape: tuple[int, ...]) -> Metadata:
    """Fill in from the layer's file, because napari's own reader drops the calibration."""
    if path is None or metadata.scale:
        return metadata
    with contextlib.suppress(OSError, ValueError), open_images(path) as images:
        if len(images) == 1 and tuple(images[0].shape) == shape:
            return replace(images[0].metadata, axes=metadata.axes, name=metadata.name)
    return metadata
