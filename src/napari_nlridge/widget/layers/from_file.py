"""A file's images as napari's layer data: calibrated, a layer for each channel, read on demand."""

import math
import threading
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlridge import late
from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.io.reading.source import Source
from napari_nlridge.io.writing.suffixes import split_name
from napari_nlridge.pipeline.axes import describe_axes, is_rgb, length
from napari_nlridge.widget.layers.origin import ORIGIN, Origin
from napari_nlridge.widget.layers.overlays import RECORD

LayerData = tuple[Any, dict[str, Any], str]

_MOST_BYTES = 64 << 20  # a larger image is read as it is looked at
_MOST_LAYERS = 8  # more channels than this are a spectrum, and stay on a slider
_CHUNK_EDGE = 2048
_COLORMAPS = {
    "FF0000": "red",
    "00FF00": "green",
    "0000FF": "blue",
    "00FFFF": "cyan",
    "FF00FF": "magenta",
    "FFFF00": "yellow",
    "FFFFFF": "gray",
}
_UNCOLOURED = ("magenta", "green", "cyan", "yellow", "red", "blue", "bop orange", "gray")


class OpenFile:
    """Stays open for as long as anything can still read from it."""

    def __init__(self, path: str | Path, dataset: str | None = None) -> None:
        self.path = Path(path).absolute()
        stack = ExitStack()
        self.scenes = stack.enter_context(open_images(self.path, dataset))
        self.lock = threading.Lock()  # the window and a run read at the same time
        weakref.finalize(self, stack.close)

    def describe(self, scene: int) -> str:
        source = self.scenes[scene]
        axes, shape = source.metadata.axes or "", source.shape
        plane = " × ".join(str(length(axis, axes, shape)) for axis in "XY")
        return f"{scene + 1}. {source.metadata.name}  ({plane}, {describe_axes(axes, shape)})"

    def layers(self, scene: int) -> list[LayerData]:
        source, several = self.scenes[scene], len(self.scenes) > 1
        header, name = source.metadata, split_name(self.path.name)[0]
        if several:
            name = f"{name} {header.name or f'scene {scene + 1}'}"
        origin = Origin.of_image(header, source.shape)
        origin = replace(origin, path=str(self.path), scene=scene if several else None)
        levels = self._levels(source)
        count = length("C", origin.axes, source.shape)
        if "C" not in origin.axes or count > _MOST_LAYERS or header.guessed:
            return [_layer(levels, origin, name, _look(origin, 0) if count == 1 else {})]
        axis, layers = origin.axes.index("C"), []
        for channel in range(count):
            title = dict(enumerate(header.channel_names)).get(channel) or f"Channel {channel + 1}"
            layers.append(
                _layer(
                    [level[(slice(None),) * axis + (channel,)] for level in levels],
                    origin.without(axis, channel),
                    f"{title} - {name}" if count > 1 else name,
                    _look(origin, channel),
                )
            )
        return layers

    def _levels(self, source: Source) -> list[Any]:
        if math.prod(source.shape) * source.dtype.itemsize <= _MOST_BYTES:
            return [np.asarray(source)]
        chunks = tuple(_CHUNK_EDGE if axis in "YXS" else 1 for axis in source.metadata.axes or "")
        return [
            late.dask_array.from_array(
                _Lazy(self, level), chunks, name=False, fancy=False, meta=np.empty(0, level.dtype)
            )
            for level in (source, *source.pyramid)
        ]


class _Lazy:
    """An image that keeps its file open."""

    def __init__(self, file: OpenFile, source: Source) -> None:
        self._file, self._source = file, source
        self.shape, self.dtype, self.ndim = source.shape, source.dtype, source.ndim

    def __getitem__(self, key: Any) -> Any:
        with self._file.lock:
            return self._source[key]


def _layer(levels: list[Any], origin: Origin, name: str, look: dict[str, Any]) -> LayerData:
    header, axes = origin.header, origin.own_axes
    rgb = axes.endswith("S") and is_rgb(axes, origin.own_shape)
    shown = axes[:-1] if rgb else axes
    units = {axis: "s" if axis == "T" else "µm" for axis in header.scale}
    steps = header.unitless_scale | header.scale
    grids = [(steps.get(x, 1.0), header.origin.get(x, 0.0) * (x in units)) for x in shown]
    grids[:-2] = [_exact(*grid) for grid in grids[:-2]]
    state = {
        "name": name,
        "rgb": rgb,
        "multiscale": len(levels) > 1,
        "axis_labels": None if header.guessed else tuple(shown),
        "scale": [step for step, _ in grids],
        "translate": [start for _, start in grids],
        "units": [units.get(axis, "pixel") for axis in shown],
        "metadata": {ORIGIN: origin} | ({RECORD: header.record} if header.record else {}),
    }
    if rgb and levels[0].dtype != np.uint8:  # napari would take its range to end at 1, or at 65535
        first = np.asarray(levels[-1][(0,) * (len(shown) - 2)][:_CHUNK_EDGE, :_CHUNK_EDGE])
        state["contrast_limits"] = (0, float(first[np.isfinite(first)].max(initial=0)) or 1)
    return levels if len(levels) > 1 else levels[0], state | ({} if rgb else look), "image"


def _exact(step: float, start: float) -> tuple[float, float]:
    """Both moved by 1e-11 of a step, to where their sums are exact.

    napari counts a slider's steps by rounding down, and would otherwise often lose the last plane.
    """
    quantum = 2.0 ** (math.frexp(step)[1] - 37)
    return round(step / quantum) * quantum, round(start / quantum) * quantum


def _look(origin: Origin, channel: int) -> dict[str, Any]:
    colour = (dict(enumerate(origin.header.channel_colors)).get(channel) or "").upper()
    colormap = _UNCOLOURED[channel] if length("C", origin.axes, origin.shape) > 1 else "gray"
    if len(colour) == 6 and not colour.strip("0123456789ABCDEF") and colour != "000000":
        colormap = _COLORMAPS.get(colour, f"#{colour}")
    if dict(enumerate(origin.header.inverted)).get(channel) and not origin.header.inverted[1:]:
        colormap = "gray_r"
    return {"colormap": colormap, "blending": "additive" if channel else "translucent_no_depth"}
