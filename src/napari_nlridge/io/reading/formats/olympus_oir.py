"""Olympus and Evident OIR."""

from __future__ import annotations

import math
import struct
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import oirfile
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, mean_interval, steps
from napari_nlridge.io.reading.source import Region, Source, scenes


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    _check_size(path)
    file = stack.enter_context(oirfile.OirFile(path))
    files = (path, *map(Path, file.companion_files))
    for companion in files[1:]:
        _check_size(companion)
    sizes, coords = file.sizes, file.coords
    kinds = {axis: axis for axis in "TZCYXS"} | ({} if "C" in sizes else {"L": "C"})
    names = [str(name) for name in coords.get("C", ())]
    names = names or [f"{wavelength:.4g} nm" for wavelength in coords.get("L", ())]
    metadata = Metadata(
        scale=steps(**{axis: mean_interval(coords.get(axis, ())) for axis in "TZYX"}),
        channel_names=tuple(names),
    )
    planned = math.prod(sizes.get(axis, 1) for axis in "TLZ")
    taken = len(file.xml_metadata.get(oirfile.METADATA.FRAMEPROPERTIES, ()))
    if taken < planned and len(files) == 1 and not file.is_linescan:
        metadata = metadata.noting(
            f"{planned - taken:,} of its {planned:,} frames are absent. Absent planes are left "
            "black, and take no part in the denoising."
        )
    unpacked: list[NDArray[Any]] = []
    lock = threading.Lock()

    def read(region: Region) -> NDArray[Any]:
        with lock:  # the library reads only whole images, so they go to a temporary file, once
            if not unpacked:
                room = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                unpacked.append(
                    file.asarray(out=np.memmap(room, file.dtype, "w+", shape=file.shape))
                )
        return np.array(unpacked[0][region])

    labels = "".join(kinds.get(axis, "Q") for axis in sizes)
    return scenes(Source(file.shape, file.dtype, read, metadata, files), labels)


def _check_size(path: Path) -> None:
    with path.open("rb") as file:
        [claimed] = struct.unpack("<32xQ", file.read(40))
    if claimed > path.stat().st_size:
        raise ValueError(f"{path.name} has fewer than the {claimed:,} bytes that its header claims")
