"""Any other format, through a bioio plugin that happens to be installed."""

from __future__ import annotations

import functools
from contextlib import ExitStack, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, steps
from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.source import (
    Region,
    Source,
    UnreadableError,
    by_plane,
    check_block,
    scenes,
)

# Some plugins claim these, as the index of a format. In a folder they are far more often notes.
_SIDE_FILES = {".txt", ".xml", ".csv", ".json", ".log", ".html", ".ini", ".cfg", ".dat", ".db"}
_SIDE_FILES |= {".pdf", ".zip", ".nd", ".htd", ".mat", ".npy", ".npz", ".bin", ".hdr"}


def suffixes() -> tuple[str, ...]:
    """The endings for which a folder is searched."""
    return tuple(x for _, own in _installed() for x in own if x not in _SIDE_FILES)


def claims(path: Path) -> bool:
    return any(path.name.lower().endswith(own) for _, own in _installed())


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    causes = []
    # One that knows few formats knows them best.
    for plugin, own in sorted(_installed(), key=lambda entry: len(entry[1])):
        if path.name.lower().endswith(own):
            try:
                return _scenes(path, plugin.Reader)
            except Exception as error:
                causes.append(f"{plugin.__name__}: {str(error).strip() or type(error).__name__}")
    raise UnreadableError(
        f"{path.name} is damaged, or no bioio plugin reads it ({'; '.join(causes)})."
    )


@functools.cache
def _installed() -> list[tuple[Any, tuple[str, ...]]]:
    found = []
    for entry in entry_points(group="bioio.readers"):
        with suppress(Exception):  # a broken plugin must not stop the reading of other files
            plugin = entry.load()
            own = plugin.ReaderMetadata.get_supported_extensions()
            found.append((plugin, tuple("." + suffix.lower().lstrip(".") for suffix in own)))
    return found


def _scenes(path: Path, kind: Any) -> list[Source]:
    sources, cache = [], BlockCache()
    for name in kind(path).scenes:
        reader = kind(path)  # its lazy array may ask it for the current scene at any time
        reader.set_scene(name)
        order, sizes, interval = (
            reader.dims.order,
            reader.physical_pixel_sizes,
            reader.time_interval,
        )
        seconds = interval.total_seconds() if hasattr(interval, "total_seconds") else interval
        names = tuple(map(str, reader.channel_names or ()))
        metadata = Metadata(
            scale=steps(T=seconds, Z=sizes.Z, Y=sizes.Y, X=sizes.X),
            channel_names=() if all(x.startswith("Channel:") for x in names) else names,
            name=str(name),
        )
        array = reader.dask_data
        tiles = np.moveaxis(array, order.index("M"), 0) if "M" in order else [array]
        labels = "".join(x if x in "TCZYXS" else "Q" for x in order.replace("M", ""))
        for tile in tiles:
            sources += _wrap(path, tile, labels, metadata, cache)
    return sources


def _wrap(
    path: Path, array: Any, labels: str, metadata: Metadata, cache: BlockCache
) -> list[Source]:
    """Plugins decode whole chunks, so each plane is kept for the other tiles that cut it."""
    kept = [n > 1 or x in "YX" for n, x in zip(array.shape, labels, strict=True)]
    array = array[tuple(slice(None) if keep else 0 for keep in kept)]
    labels = "".join(x for x, keep in zip(labels, kept, strict=True) if keep)
    leading, dtype = max(labels.find("Y"), 0), array.dtype.newbyteorder("=")
    whole = array.chunksize[leading:] == array.shape[leading:]
    check_block(path, int(np.prod(array.chunksize)) * dtype.itemsize)

    def compute(part: Any) -> NDArray[Any]:
        return np.asarray(part.compute(scheduler="synchronous"))

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        if whole:
            return cache.get((id(array), index), lambda: compute(array[index]))[region]
        return compute(array[index + region])

    return scenes(
        Source(array.shape, dtype, by_plane(leading, dtype, read), metadata, (path,)), labels
    )
