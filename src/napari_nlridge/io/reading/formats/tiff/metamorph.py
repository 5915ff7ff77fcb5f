"""MetaMorph: its STK stacks, and the MetaSeries TIFF that ImageXpress writes too."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from tifffile import TiffFile
from tifffile.tifffile import metaseries_description_metadata

from napari_nlridge.io.metadata import (
    Metadata,
    even_step,
    mean_interval,
    offsets,
    steps,
    to_micrometers,
)
from napari_nlridge.io.reading.source import UNLABELLED

_PLANES_TAG = 33629
_STAGE_REACH = 2e5  # µm; beyond it lie negative positions, which tifffile reads as unsigned
_MOST_COMPARED = 200


def describe(tif: TiffFile, labels: str) -> tuple[Metadata, str]:
    """The metadata, and the labels with what the planes' own notes say of a stack's axis."""
    return _from_metaseries(tif, labels) if tif.is_metaseries else (_from_stk(tif), labels)


def _from_stk(tif: TiffFile) -> Metadata:
    tags = tif.stk_metadata or {}
    unit = tags.get("CalibrationUnits", "") if tags.get("SpatialCalibration") else ""
    scale = {axis: to_micrometers(tags.get(f"{axis}Calibration"), unit) for axis in "XY"}
    if (planes := tif.pages.first.tags.get(_PLANES_TAG)) and planes.count > 1:
        tif.filehandle.seek(planes.valueoffset)  # a stack taken downward has a negative step
        rows = tif.filehandle.read_array("<i4", 6 * planes.count).reshape(-1, 6).astype(float)
        if rows[:, :2].all():
            step = float(np.median(rows[:, 0] / rows[:, 1]))
            scale["Z"] = step if scale["X"] or step != 1 else None
        else:
            scale["T"] = mean_interval(86400 * (rows[:, 2] - rows[0, 2]) + rows[:, 3] / 1000)
    place = dict(zip("XY", np.ravel(tags.get("StagePosition", ())).tolist(), strict=False))
    lamp = re.search(r"^Illumination: *([^\r\n\0]+)", tif.pages.first.description, re.MULTILINE)
    return Metadata(
        scale=steps(**scale),
        origin=offsets(**place) if all(abs(at) < _STAGE_REACH for at in place.values()) else {},
        channel_names=(lamp[1].strip(),) if lamp else (),
    )


def _from_metaseries(tif: TiffFile, labels: str) -> tuple[Metadata, str]:
    texts = (
        tif.pages.get(i).aspage().description for i in range(min(len(tif.pages), _MOST_COMPARED))
    )
    planes: list[dict[str, Any]] = [
        metaseries_description_metadata(text).get("PlaneInfo", {})
        for text in texts
        if text.startswith("<MetaData>")
    ]
    tags = planes[0]
    unit = (
        tags.get("spatial-calibration-units", "") if tags.get("spatial-calibration-state") else ""
    )
    scale = {x.upper(): _length(tags.get(f"spatial-calibration-{x}"), unit) for x in "xy"}
    keys = {"X": "stage-position-x", "Y": "stage-position-y", "Z": "z-position"}
    lamps = [str(plane.get("_IllumSetting_") or "") for plane in planes]
    metadata = Metadata(
        origin=offsets(**{axis: _length(tags.get(key), "um") for axis, key in keys.items()}),
        channel_names=tuple(filter(None, lamps[:1])),
    )
    if len(planes) > 1 and labels[0] == UNLABELLED:
        depths = [_length(plane.get("z-position"), "um") or 0 for plane in planes]
        times = [plane.get("acquisition-time-local") for plane in planes]
        if len(set(lamps)) > 1:  # channels, alone or interleaved with something else
            distinct = len(set(lamps)) == len(tif.pages)
            labels = ("C" if distinct else "Q") + labels[1:]
            metadata = replace(
                metadata, channel_names=tuple(lamps) * distinct, guessed=not distinct
            )
        elif step := even_step(depths):
            labels, scale["Z"] = "Z" + labels[1:], step
        elif "z-position" in tags and all(isinstance(time, datetime) for time in times):
            labels, metadata = "T" + labels[1:], replace(metadata, guessed=len(set(depths)) > 1)
            scale["T"] = mean_interval((time - times[0]).total_seconds() for time in times)  # type: ignore[operator]
    return replace(metadata, scale=steps(**scale)), labels


def _length(value: Any, unit: str) -> float | None:
    return to_micrometers(str(value).replace(",", "."), unit)  # it follows the computer's locale
