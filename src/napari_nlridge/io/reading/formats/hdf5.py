"""Movies in HDF5 files, as suite2p and CaImAn keep them, and the results written here."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401, teaches h5py LZ4, Blosc and Zstandard
import numpy as np

from napari_nlridge.io.hdf5_attributes import parse_attributes
from napari_nlridge.io.metadata import Metadata, steps
from napari_nlridge.io.reading.source import Source, UnreadableError, check_block, scenes
from napari_nlridge.pipeline.axes import axes_from_labels, guess_axes

_USUAL_NAMES = ("data", "mov")  # suite2p's and CaImAn's
_CHUNK_CACHE = 64 * 2**20
_MOST_NAMED = 8


def open_file(path: Path, stack: ExitStack) -> Any:
    # Network disks often refuse HDF5's locks.
    return stack.enter_context(h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE))


def check_chunks(path: Path, array: Any) -> None:
    if array.chunks:
        check_block(path, int(np.prod(array.chunks, dtype=float)) * array.dtype.itemsize)


def text(value: Any) -> str:
    """An attribute as text, be it a string, bytes, or an array of single characters."""
    if isinstance(value, np.ndarray):
        parts = [x if isinstance(x, bytes) else str(x).encode() for x in value.ravel().tolist()]
        value = b"".join(parts)
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def open_scenes(path: Path, stack: ExitStack, dataset: str | None = None) -> list[Source]:
    file = open_file(path, stack)
    ours = parse_attributes(file.attrs)
    names = _choose(path, file, dataset or (ours.dataset if ours else None))
    sources = []
    for name in names:
        array = file[name]
        check_chunks(path, array)
        metadata = ours if ours and ours.dataset == name else _describe(array, name)
        metadata = replace(metadata, name=name if len(names) > 1 else metadata.name)
        source = Source(
            array.shape, array.dtype.newbyteorder("="), array.__getitem__, metadata, (path,)
        )
        sources += scenes(source, metadata.axes or "")
    return sources


def _is_image(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim > 1 and node.dtype.kind in "iuf"


def _choose(path: Path, file: Any, wanted: str | None) -> list[str]:
    """The named array; else the one of a usual name; else all movies, if they are of one kind."""
    for name in [wanted] if wanted else _USUAL_NAMES:
        if _is_image(file.get(name)):
            return [name.strip("/")]
    shapes: dict[str, tuple[int, ...]] = {}
    file.visititems(lambda name, node: shapes.update({name: node.shape} if _is_image(node) else {}))
    movies = [name for name, shape in shapes.items() if len(shape) > 2] or list(shapes)
    if not wanted and len({shapes[name][1:] for name in movies}) <= 1:
        return movies
    listed = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:_MOST_NAMED])
    listed += ", ..." * (len(shapes) > _MOST_NAMED)
    fault = f"has no image named {wanted!r}" if wanted else "holds several kinds of array"
    raise UnreadableError(
        f"{path.name} {fault}. Name one of these (--dataset): {listed or 'none'}."
    )


def _describe(array: Any, name: str) -> Metadata:
    attributes = array.attrs
    stated = [[dimension.label for dimension in array.dims], text(attributes.get("axes", ""))]
    if "axistags" in attributes:  # ilastik's
        stated.append([axis["key"] for axis in json.loads(text(attributes["axistags"]))["axes"]])
    axes = next(filter(None, (axes_from_labels(x) for x in stated if len(x) == array.ndim)), None)
    # Fiji and ilastik give the size of a voxel in the order z, y, x.
    sizes = np.ravel(attributes.get("element_size_um", ())).astype(float).tolist()
    scale = dict(zip("XYZ", sizes[::-1], strict=False)) if set(sizes) != {1} else {}
    rate = np.ravel(attributes.get("fr", 0))[0]  # CaImAn's frames a second
    first = "Z" if "Z" in scale and array.ndim == 3 and not rate else "T"
    hints = [first, *[""] * (array.ndim - 1)] if array.ndim > 2 else None
    return Metadata(
        axes=axes or guess_axes(array.shape, hints),
        guessed=axes is None,
        scale=steps(T=1 / float(rate) if rate else None, **scale),
        dataset=name,
    )
