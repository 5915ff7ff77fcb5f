"""Files as layers, with the axes and calibration that napari's own reader would drop."""

import math
from contextlib import ExitStack
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from napari.components import ViewerModel

from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.io.writing.suffixes import split_name
from napari_nlridge.pipeline.axes import is_rgb
from napari_nlridge.widget.layers.description import PATH

_MOST_BYTES = 1 << 30  # larger files are read as they are looked at


def add_file(viewer: ViewerModel, path: Path, open_files: ExitStack) -> None:
    """Add a layer for each scene. Large ones can be read until `open_files` is closed."""
    sources = open_files.enter_context(open_images(path))
    size = sum(math.prod(source.shape) * source.dtype.itemsize for source in sources)
    in_memory = size < min(_MOST_BYTES, psutil.virtual_memory().available / 4)
    for number, source in enumerate(sources, start=1):
        found, axes = source.metadata, source.metadata.axes or ""
        rgb = axes.endswith("S") and is_rgb(axes, source.shape)
        shown = axes[:-1] if rgb else axes
        chunks = tuple(2048 if axis in "YXS" else 1 for axis in axes)
        units = {axis: "s" if axis == "T" else "µm" for axis in found.scale}
        viewer.add_image(
            np.asarray(source) if in_memory else da.from_array(source, chunks, name=False),
            name=split_name(path.name)[0] + (f" scene {number}" if len(sources) > 1 else ""),
            rgb=rgb,
            axis_labels=None if found.guessed else tuple(shown),
            scale=[found.scale.get(axis, 1.0) for axis in shown],
            translate=[found.origin.get(axis, 0.0) for axis in shown],
            units=[units.get(axis, "pixel") for axis in shown],
            metadata={PATH: str(path.resolve())},
        )
