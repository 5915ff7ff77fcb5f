"""Nikon ND2."""

from __future__ import annotations

import math
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2
import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata, hex_color, offsets, steps
from napari_nlridge.io.reading.arranging import Table, arrange, first_plane, frames_along, in_order
from napari_nlridge.io.reading.source import POSITION, Region, Source, by_plane


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    file = stack.enter_context(nd2.ND2File(path))
    sizes = dict(file.sizes)
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    counts, frame_shape = tuple(loops.values()), file.shape[len(loops) :]
    taken = math.prod(counts)
    if not file.is_legacy:  # an acquisition that was stopped keeps the loops that it planned
        taken = min(taken, file.attributes.sequenceCount)
    if not file.is_legacy and file.attributes.compressionType is None:
        claimed = taken * math.prod(frame_shape)
        if claimed * file.dtype.itemsize > path.stat().st_size:
            raise ValueError(f"its header claims a shape of {file.shape}, more than the file holds")
    lock = threading.Lock()

    def read(index: tuple[int, ...], region: Region) -> NDArray[Any]:
        with lock:  # the frame is a view of the mapped file
            return np.array(file.read_frame(index[0]).reshape(frame_shape)[region])

    metadata = _metadata(file)

    def describe(at: tuple[int, ...], table: Table) -> Metadata:
        if file.is_legacy:
            return metadata
        axis = [axis for axis in loops if axis != POSITION].index("T") if "T" in loops else None
        return _at_position(file, metadata, at, table, axis)

    planes = Source(
        (taken, *frame_shape), file.dtype, by_plane(1, file.dtype, read), metadata, (path,)
    )
    labels = "".join(axis if axis in "PTCZYXS" else "Q" for axis in sizes)
    return arrange(planes, in_order(taken, counts), labels, describe)


def _at_position(
    file: Any, metadata: Metadata, at: tuple[int, ...], table: Table, time_axis: int | None
) -> Metadata:
    position = file.frame_metadata(first_plane(table)).channels[0].position
    stage, name = position.stagePositionUm, position.name
    for loop in file.experiment:
        if loop.type == "XYPosLoop" and at and at[0] < len(loop.parameters.points):
            point = loop.parameters.points[at[0]]
            stage, name = stage if stage.x or stage.y else point.stagePositionUm, name or point.name
    interval = None
    if time_axis is not None:
        # The planned period is 0 for "as fast as possible", so take the frames' own clock.
        frames = frames_along(table, time_axis)
        start, end = (
            file.frame_metadata(frames[i]).channels[0].time.relativeTimeMs for i in (0, -1)
        )
        planned = (x.parameters.periodMs / 1000 for x in file.experiment if x.type == "TimeLoop")
        interval = (end - start) / 1000 / max(len(frames) - 1, 1) or next(planned, None)
    return replace(
        metadata,
        scale=metadata.scale | steps(T=interval),
        origin=offsets(X=stage.x, Y=stage.y, Z=stage.z),
        name=name or "",
    )


def _metadata(file: Any) -> Metadata:
    if file.is_legacy:  # files of before 2008 have no structured metadata
        size = file.voxel_size()
        return Metadata(scale=steps(X=size.x, Y=size.y, Z=size.z) if size.x != 1 else {})
    channels = file.metadata.channels or []
    scale: dict[str, float | None] = {}
    for volume in (channel.volume for channel in channels[:1]):
        axes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        scale = {axis: step for axis, step, calibrated in axes if calibrated}
    return Metadata(
        scale=steps(**scale),
        channel_names=tuple(channel.channel.name for channel in channels),
        channel_colors=tuple(hex_color(channel.channel.color[:3]) for channel in channels),
    )
