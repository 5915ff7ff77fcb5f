"""MRC: volumes, and stacks of images or of volumes."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, offsets, steps
from napari_nlridge.io.reading.source import Region, Source, scenes

_ANGSTROM = 1e-4  # µm
_STACK_SUFFIXES = (".mrcs", ".st", ".ali")  # movies, particles and tilt series, whatever they say
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 38  # in words; its flags follow


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    with warnings.catch_warnings(action="ignore"):  # about the stamps that older programs omit
        file = stack.enter_context(mrcfile.mmap(path, "r", permissive=True))
    if file.data is None:
        raise ValueError("it holds less than its header claims, or pixels of an unknown type")
    header, shape, dtype = file.header, file.data.shape, file.data.dtype.newbyteorder("=")
    words = np.frombuffer(header.tobytes(), header.nx.dtype)
    if (
        dtype == np.int8
        and words[_IMOD_STAMP_AT] == _IMOD_STAMP
        and not words[_IMOD_STAMP_AT + 1] & 1
    ):
        dtype = np.dtype(np.uint8)  # as IMOD wrote bytes before the standard settled their sign
    volume = bool(header.ispg) and path.suffix.lower() not in _STACK_SUFFIXES
    labels = {2: "YX", 3: "ZYX" if volume else "TYX", 4: "TZYX"}[len(shape)]
    # The cell is measured along the specimen's axes, and the header says how those are stored.
    order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    names = ["xyz"[i - 1] for i in order] if sorted(order) == [1, 2, 3] else ["x", "y", "z"]
    sizes = {
        axis: float(header.cella[name]) / max(int(header[f"m{name}"]), 1)
        for axis, name in zip("XYZ", names, strict=True)
        if axis in labels
    }
    sizes = {} if sizes["X"] == 1 else sizes  # the default, when nothing is known
    origin = {x: float(header.origin[name]) for x, name in zip(sizes, names, strict=False)}
    metadata = Metadata(
        scale=steps(**{axis: size * _ANGSTROM for axis, size in sizes.items()}),
        origin=offsets(**{x: at * _ANGSTROM for x, at in origin.items() if np.isfinite(at)}),
        guessed="T" in labels,
    )

    def read(region: Region) -> NDArray[Any]:
        return np.array(file.data[region]).astype(dtype, copy=False)

    return scenes(Source(shape, dtype, read, metadata, (path,)), labels)
