"""Nikon ND2."""

from __future__ import annotations

import math
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nd2
import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, hex_color, mean_interval, steps
from napari_nlridge.io.reading.source import Region, Source, by_plane, scenes


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    file = stack.enter_context(nd2.ND2File(path))
    sizes = dict(file.sizes)
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    counts, frame_shape = tuple(loops.values()), file.shape[len(loops) :]
    if not file.is_legacy and file.attributes.compressionType is None:
        claimed = min(math.prod(counts), file.attributes.sequenceCount) * math.prod(frame_shape)
        if claimed * file.dtype.itemsize > path.stat().st_size:
            raise ValueError(f"its header claims a shape of {file.shape}, more than the file holds")
    lock = threading.Lock()

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        number = np.ravel_multi_index(index, counts) if index else 0
        with lock:  # the frame is a view of the mapped file
            return np.array(file.read_frame(number).reshape(frame_shape)[region])

    reader = by_plane(len(loops), file.dtype, read)
    labels = "".join(axis if axis in "PTCZYXS" else "Q" for axis in sizes)
    return scenes(Source(file.shape, file.dtype, reader, _metadata(file, loops), (path,)), labels)


def _metadata(file: Any, loops: dict[str, int]) -> Metadata:
    if file.is_legacy:  # files of before 2008 have no structured metadata
        size = file.voxel_size()
        return Metadata(scale=steps(X=size.x, Y=size.y, Z=size.z) if size.x != 1 else {})
    channels = file.metadata.channels or []
    scale: dict[str, float | None] = {}
    for volume in (channel.volume for channel in channels[:1]):
        axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        scale = {axis: step for axis, step, calibrated in axes if calibrated}
    if "T" in loops:
        # The planned period is 0 for "as fast as possible", so take the frames' own clock.
        stride = math.prod(list(loops.values())[list(loops).index("T") + 1 :])
        frames = range(0, min(loops["T"] * stride, file.attributes.sequenceCount), stride)
        times = (file.frame_metadata(i).channels[0].time.relativeTimeMs / 1000 for i in frames)
        planned = (x.parameters.periodMs / 1000 for x in file.experiment if x.type == "TimeLoop")
        scale["T"] = mean_interval(times) or next(planned, None)
    return Metadata(
        scale=steps(**scale),
        channel_names=tuple(channel.channel.name for channel in channels),
        channel_colors=tuple(hex_color(channel.channel.color[:3]) for channel in channels),
    )
