"""Calibration and channels in the dialects of TIFF other than OME."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from typing import Any

from tifffile import TiffFile, TiffPage, TiffPageSeries, matlabstr2py

from napari_nlridge.io.metadata import (
    RECORD_KEY,
    Metadata,
    hex_color,
    mean_interval,
    offsets,
    steps,
    to_micrometers,
    to_seconds,
)
from napari_nlridge.io.reading.formats.palette import lut_color

# Resolutions of screens and printers, which programs write when they know nothing better.
_DEFAULT_DPI = (1, 72, 75, 96, 100, 120, 144, 150, 200, 300, 600)
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def from_resolution(page: TiffPage, x_unit: str = "", y_unit: str = "") -> dict[str, float]:
    """The pixel size in the standard tags; a dialect may name the units itself."""
    sizes = {}
    for axis, resolution, named in zip("XY", page.resolution, (x_unit, y_unit), strict=True):
        unit = named or _RESOLUTION_UNITS.get(page.resolutionunit, "")
        size = to_micrometers(1 / resolution, unit) if resolution else None
        deliberate = named and not named.startswith("in")
        if size and (deliberate or (resolution != 1 and round(25400 / size) not in _DEFAULT_DPI)):
            sizes[axis] = size
    return steps(**sizes)


def from_imagej(tif: TiffFile, series: TiffPageSeries) -> Metadata:
    tags = tif.imagej_metadata or {}
    unit = str(tags.get("unit", ""))
    scale = from_resolution(series.keyframe, unit, str(tags.get("yunit", unit)))
    # ImageJ leaves the spacing out when it is 1.
    spacing = tags.get("spacing", 1 if scale and "Z" in series.axes else None)
    scale |= steps(
        Z=to_micrometers(spacing, tags.get("zunit", unit)),
        T=to_seconds(tags.get("finterval"), tags.get("tunit", "s")),
    )
    channels = int(tags.get("channels", 1))
    labels, tables = _as_list(tags.get("Labels", [])), _as_list(tags.get("LUTs", []))
    # Labels belong to planes; they name the channels only if every z and t repeats them.
    named = labels and labels == labels[:channels] * (len(labels) // channels)
    info, record = str(tags.get("Info", "")), None
    if match := re.match(rf"{RECORD_KEY} = (.*)\n?", info):
        info, record = info[match.end() :], json.loads(match[1])
    origin = {x: -float(tags.get(f"{x.lower()}origin", 0)) * scale.get(x, 0) for x in "XYZ"}
    return Metadata(
        scale=scale,
        origin=offsets(**origin),
        channel_names=tuple(label.split("\n")[0] for label in labels[:channels] if named),
        channel_colors=tuple(lut_color(table.T) for table in tables),
        info=info,
        record=record,
    )


def from_lsm(tif: TiffFile) -> Metadata:
    tags = tif.lsm_metadata or {}
    channels = tags.get("ChannelColors", {})
    interval = tags.get("TimeIntervall") or mean_interval(tags.get("TimeStamps", ()))
    return Metadata(
        scale=steps(
            T=interval, **{x: to_micrometers(tags.get(f"VoxelSize{x}"), "m") for x in "XYZ"}
        ),
        channel_names=tuple(channels.get("ColorNames", ())),
        channel_colors=tuple(hex_color(color) for color in channels.get("Colors", ())),
    )


def with_micromanager(tif: TiffFile, known: Metadata) -> Metadata:
    """Fill the gaps in `known` from Micro-Manager's summary."""
    summary = (tif.micromanager_metadata or {}).get("Summary", {})
    scale = steps(
        X=to_micrometers(summary.get("PixelSize_um"), "um"),
        Y=to_micrometers(summary.get("PixelSize_um"), "um"),
        Z=to_micrometers(summary.get("z-step_um"), "um"),
        T=to_seconds(summary.get("Interval_ms"), "ms"),
    )
    colors = tuple(f"{int(color) & 0xFFFFFF:06X}" for color in summary.get("ChColors") or ())
    return replace(
        known,
        scale=scale | known.scale,
        channel_names=tuple(summary.get("ChNames") or known.channel_names),
        channel_colors=colors or known.channel_colors,
    )


def from_scanimage(tif: TiffFile, pages: int) -> tuple[Metadata, dict[str, int]]:
    """The metadata, and the axes that the pages run through, slowest first."""
    page = tif.pages.first  # the settings are in Software since 2016, before in the description
    entries = re.findall(r"([\w.]+) ?= ?([^\r\n]+)", f"{page.description}\n{page.software}")
    header = {key: matlabstr2py(value) for key, value in entries}
    tags = {key.rpartition(".")[2]: value for key, value in header.items()}

    def first(*names: str, default: Any = None) -> Any:
        return next((tags[name] for name in names if tags.get(name)), default)

    saved = [n for n in range(1, 5) if tags.get(f"savingChannel{n}")]  # version 3
    saved = saved or _as_list(first("channelSave", "channelsSave", default=1))
    saved = [_as_list(number)[0] for number in saved]  # a MATLAB column is a list of rows
    frames, left_over = divmod(pages, len(saved))
    if left_over:
        raise ValueError(f"its {pages} planes do not divide into {len(saved)} channels")
    stack_off = header.get("SI.hStackManager.enable") is False
    depth = first("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices", default=1)
    depth = 1 if stack_off else int(depth)
    rate = first("scanFrameRate", "frameRate")
    averaged = first("logAverageFactor", "numAvgFramesSave", default=1)
    interval = averaged / rate if rate else None
    notes: tuple[str, ...] = ()
    if depth == 1:
        sizes = {"T": frames}
    elif header.get("SI.hFastZ.enable") or first("fastZEnable"):
        # Each volume ends in the frames during which the focus flew back.
        depth = int(first("numFramesPerVolumeWithFlyback", "numFramesPerVolume", default=depth))
        sizes, interval = {"T": frames // depth, "Z": depth}, interval and interval * depth
    else:
        sizes = {"Z": depth, "T": frames // depth}
        repeats = first("framesPerSlice", "acqNumFrames", "numberOfFrames", default=1) // averaged
        if 0 < repeats < frames // depth and frames % (depth * repeats) == 0:
            volumes = int(frames // (depth * repeats))
            sizes = {"Q" if repeats > 1 else "T": volumes, "Z": depth}
            sizes |= {"T": int(repeats)} if repeats > 1 else {}
            interval = interval if repeats > 1 else None
    if frames % depth:
        sizes, notes = {"Q": frames}, ("The last volume is incomplete; planes are kept apart.",)
    z_step = first("actualStackZStepSize", "stackZStepSize", "zStepSize")
    metadata = Metadata(
        scale=from_resolution(page) | steps(T=interval, Z=z_step if depth > 1 else None),
        channel_names=tuple(f"Channel {number}" for number in saved),
        notes=notes,
    )
    return metadata, {axis: n for axis, n in (sizes | {"C": len(saved)}).items() if n > 1}


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
