"""Leica LIF."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import liffile
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, mean_interval, steps, to_micrometers
from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.source import POSITION, Region, Source, by_plane, scenes

_COLORS = {
    "Red": "FF0000",
    "Green": "00FF00",
    "Blue": "0000FF",
    "Cyan": "00FFFF",
    "Magenta": "FF00FF",
    "Yellow": "FFFF00",
    "Gray": "FFFFFF",
}


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    file = stack.enter_context(liffile.LifFile(path))
    cache = BlockCache()
    # Lifetime data are lists of photons, not pictures.
    pictures = [image for image in file.images if not image.is_flim and image.ndim > 1]
    return [source for image in pictures for source in _open_image(path, image, cache)]


def _open_image(path: Path, image: Any, cache: BlockCache) -> list[Source]:
    block = image.memory_block
    if block.offset < 0 or block.offset + block.size > path.stat().st_size:
        raise ValueError(f"the pixels of {image.name} lie past the end of the file")
    if image.nbytes > block.size:
        raise ValueError(f"{image.name} claims a shape of {image.shape}, more than the file holds")
    dims = image.dims
    leading = dims[: -3 if dims[-1] == "S" else -2]

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        at = dict(zip(leading, index, strict=True))
        return cache.get((block.offset, index), lambda: image.frame(**at))[region]

    letters = {"M": POSITION} | {axis: axis for axis in "TCZYXS"}
    tables = image.xml_element.findall("./Data/Image/ImageDescription/Channels/ChannelDescription")
    colors = tuple(_COLORS.get(table.get("LUTName")) for table in tables)
    names = tuple(x.findtext("ChannelProperty[Key='DyeName']/Value", "") for x in tables)
    spectral = next((axis for axis in "λΛ" if axis in dims), None)
    if spectral and "C" not in dims:
        letters[spectral] = "C"
        names = tuple(f"{wavelength * 1e9:.4g} nm" for wavelength in image.coords[spectral])
        colors = colors[:1] * len(names)
    step = {axis: mean_interval(image.coords.get(axis, ())) for axis in "TZYX"}
    metadata = Metadata(
        scale=steps(T=step["T"], **{axis: to_micrometers(step[axis], "m") for axis in "ZYX"}),
        channel_names=names,
        channel_colors=colors,
        name=image.path,
    )
    reader = by_plane(len(leading), image.dtype, read)
    labels = "".join(letters.get(axis, "Q") for axis in dims)
    return scenes(Source(image.shape, image.dtype, reader, metadata, (path,)), labels)
