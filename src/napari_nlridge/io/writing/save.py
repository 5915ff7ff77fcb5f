"""Write an image that is already made, piece by piece."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from napari_nlridge import late
from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.ome_xml import PIXEL_TYPES
from napari_nlridge.io.reading.dispatch import missing_package
from napari_nlridge.io.writing import plan
from napari_nlridge.io.writing.layout import Layout
from napari_nlridge.io.writing.staging import Stage, check_destination
from napari_nlridge.io.writing.suffixes import ENDINGS, split_name
from napari_nlridge.io.writing.tiff_writer import IMAGEJ_TYPES, TiffWriter, tiff_layout
from napari_nlridge.pipeline.axes import is_rgb, length
from napari_nlridge.pipeline.casting import cast
from napari_nlridge.pipeline.tiles import Box, halos, plan_tiles, tile_shape, whole

_EDGE = 2048
_OPTIONAL = {"ome.zarr": "zarr_writer", "h5": "hdf5_writer"}


def save_image(
    read: Callable[[Box], NDArray[Any]],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    path: Path,
    metadata: Metadata,
    progress: Callable[[int, int], None],
    cancel: threading.Event,
) -> None:
    """Write what `read` gives, rounded and clipped to `dtype`, in the format that `path` names.

    A file that is there is replaced, once the new one is complete.
    """
    axes, dtype = metadata.axes or "", dtype.newbyteorder("=")
    form = "png" if path.suffix.lower() == ".png" else split_name(path.name)[2]
    _check(form, axes, shape, dtype)
    check_destination(path, overwrite=True)
    stage = Stage(path.absolute())
    with stage.held(lambda text: None, cancel):
        stage.begin({"version": plan.VERSION, "record": {}}, keep=False)
        stage.check_room(math.prod(shape) * dtype.itemsize / (2 if form == "ome.zarr" else 1))
        size = tile_shape(shape, axes, halos(0, ""), _EDGE)

        def until_cancelled(items: Any) -> Any:
            for item in items:
                if cancel.is_set():
                    raise Cancelled
                yield item

        def fill(writer: Any) -> None:
            tiles = plan_tiles(shape, axes, size, {})
            for done, tile in enumerate(until_cancelled(tiles), 1):
                stage.check_held()
                writer.write(tile.write, cast(read(tile.write), dtype))
                progress(done, len(tiles))

        if form == "png":
            plane = [axes.index(axis) for axis in "YXS" if axis in axes]
            pixels = np.moveaxis(cast(read(whole(shape)), dtype), plane, range(-len(plane), 0))
            pixels = np.ascontiguousarray(pixels.reshape(pixels.shape[-len(plane) :]))
            stage.result.write_bytes(imagecodecs.png_encode(pixels))
        elif form == "ome.zarr":
            layout = Layout(axes, shape, late.zarr_writer.ORDER)
            fill(store := late.zarr_writer.ZarrWriter(stage.result, layout, dtype, size))
            store.finish(
                layout.fit(metadata), lambda step, planes: map(step, until_cancelled(planes))
            )
        elif form == "h5":
            fill(hdf5 := late.hdf5_writer.Hdf5Writer(stage.result, shape, dtype, metadata))
            hdf5.finish(metadata.record)
        else:
            imagej = form == "tif" and dtype.name in IMAGEJ_TYPES
            layout = tiff_layout(axes, shape, dtype, imagej)
            fitted = layout.fit(replace(metadata, name=metadata.name or path.name))
            fill(tiff := TiffWriter(stage.result, layout, dtype, fitted, imagej))
            tiff.finish()
        stage.place(overwrite=True)


def _check(form: str | None, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if form is None:
        raise ValueError(f"End the name in .png, {ENDINGS}.")
    if form in _OPTIONAL:
        try:
            getattr(late, _OPTIONAL[form])
        except ImportError as error:
            raise ValueError(missing_package(f"Writing .{form}", error)) from error
    if form == "png":
        colours = length("S", axes, shape) if is_rgb(axes, shape) else 1
        if math.prod(shape) > length("Y", axes, shape) * length("X", axes, shape) * colours:
            raise ValueError("A PNG holds one plane of one channel. Save this as .ome.tif.")
        if dtype.name not in ("uint8", "uint16"):
            raise ValueError(f"A PNG cannot hold {dtype}. Save this as .ome.tif.")
    elif dtype.kind not in "iuf" or (form.endswith("tif") and dtype.name not in PIXEL_TYPES):
        remedy = "Save it as .ome.zarr" if dtype.kind in "iuf" else "Convert it to numbers"
        raise ValueError(f"This format cannot hold {dtype}. {remedy}.")
