"""Micro-Manager's summary of an acquisition, and its notes on each plane."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from tifffile import TiffFile, TiffPage

from napari_nlridge.io.metadata import Metadata, offsets, steps, to_micrometers, to_seconds
from napari_nlridge.io.ome_xml import parse_image
from napari_nlridge.io.reading.arranging import Table, first_plane
from napari_nlridge.io.reading.formats.tiff.pages import Pages

_PLANE_TAG = 51123


def describe(
    tif: TiffFile,
    known: Metadata,
    pages: Pages,
    at: tuple[int, ...],
    table: Table,
    root: Element | None = None,
) -> Metadata:
    """The metadata of one position."""
    header = tif.micromanager_metadata or {}
    summary, plane = header.get("Summary", {}), _plane_tags(pages, first_plane(table))
    position = at[0] if at else 0
    if "IndexMap" in header and len(pages.files) == 1:  # a file on its own counts from its first
        position += int(header["IndexMap"][:, 3].min())
    position = int(plane.get("PositionIndex", position))
    images = [] if root is None else root.findall("{*}Image")
    if root is not None and images and tif.is_mmstack:
        known = parse_image(root, images[position if position < len(images) else 0])
        known = known if position < len(images) else replace(known, name="", origin={})
    elif not known.record:  # its resolution tags say 1 µm when it knows nothing
        guessed = {axis for axis in "XY" if known.scale.get(axis) == 1}
        known = replace(known, scale={x: s for x, s in known.scale.items() if x not in guessed})
    found = from_tags(summary, plane)
    label, origin = _listed_position(summary, position)
    return replace(
        known,
        scale=found.scale | known.scale,
        origin=found.origin or known.origin or origin,
        channel_names=found.channel_names or known.channel_names,
        channel_colors=found.channel_colors or known.channel_colors,
        name=found.name or label or known.name,
    )


def from_tags(summary: dict[str, Any], plane: dict[str, Any]) -> Metadata:
    """What the summary and the notes on a position's first plane say."""
    sizes = (plane.get("PixelSizeUm"), plane.get("PixelSize_um"), summary.get("PixelSize_um"))
    size = to_micrometers(next(filter(None, sizes), None), "um")
    depth = to_micrometers(summary.get("z-step_um"), "um")
    places = {x: plane.get(f"{x}PositionUm", plane.get(f"{x}Position_um_Intended")) for x in "XYZ"}
    name = str(plane.get("PositionName") or "")
    return Metadata(
        scale=steps(X=size, Y=size, Z=depth, T=to_seconds(summary.get("Interval_ms"), "ms")),
        origin=offsets(**{axis: to_micrometers(at, "um") for axis, at in places.items()}),
        channel_names=tuple(summary.get("ChNames") or ()),
        channel_colors=tuple(f"{int(x) & 0xFFFFFF:06X}" for x in summary.get("ChColors") or ()),
        name="" if name in ("Default", "null") else name,
    )


def _plane_tags(pages: Pages, number: int) -> dict[str, Any]:
    path, offset = pages.header(number)
    with TiffFile(path) as tif:
        tif.filehandle.seek(offset)
        tags = TiffPage(tif, index=0).tags.valueof(_PLANE_TAG)
    return tags if isinstance(tags, dict) else {}


def _listed_position(summary: dict[str, Any], index: int) -> tuple[str, dict[str, float]]:
    """A position's name and place in the list of version 2, or of version 1."""
    listed = summary.get("StagePositions") or summary.get("InitialPositionList") or []
    if not isinstance(listed, list) or index >= len(listed):
        return "", {}
    entry = listed[index]
    devices = entry.get("DeviceCoordinatesUm") or {
        device.get("Device"): device.get("Position_um", ())
        for device in entry.get("DevicePositions", ())
    }
    pairs = (place for place in devices.values() if len(place) > 1 and any(place[:2]) and place[1])
    x, y, *_ = devices.get(entry.get("DefaultXYStage")) or next(pairs, (0, 0))
    z, *_ = devices.get(entry.get("DefaultZStage")) or (0,)
    return str(entry.get("Label", "")), offsets(X=x, Y=y, Z=z)
