"""OME-Zarr: single images, plates and collections; and plain Zarr arrays."""

from __future__ import annotations

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_nlridge.io.metadata import (
    RECORD_KEY,
    Metadata,
    offsets,
    steps,
    to_micrometers,
    to_seconds,
)
from napari_nlridge.io.reading.dispatch import is_zarr
from napari_nlridge.io.reading.formats.series import natural_order
from napari_nlridge.io.reading.source import (
    UNLABELLED,
    Source,
    UnreadableError,
    check_block,
    scenes,
)

_TYPES = {"time": "T", "channel": "C"}


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    if not is_zarr(path):
        raise UnreadableError(f"{path.name} has no Zarr metadata. Copy it again, hidden files too.")
    return _scenes_under(path, path)


def _scenes_under(root: Path, path: Path) -> list[Source]:
    node = zarr.open(path, mode="r")
    name = " ".join(path.relative_to(root).parts)
    if isinstance(node, zarr.Array):
        return _wrap(path, node, UNLABELLED * node.ndim, Metadata(name=name))
    attributes: dict[str, Any] = dict(node.attrs)
    ome = attributes.get("ome", attributes)
    if "multiscales" not in ome:
        children = (x for x in path.iterdir() if is_zarr(x) and x.name not in ("labels", "tables"))
        return [s for x in sorted(children, key=natural_order) for s in _scenes_under(root, x)]
    multiscale = ome["multiscales"][0]
    finest = multiscale["datasets"][0]
    array = zarr.open_array(path / finest["path"], mode="r")
    axes = [x if isinstance(x, dict) else {"name": x} for x in multiscale.get("axes", "tczyx")]
    labels = "".join(map(_letter, axes))
    if len(labels) != array.ndim:
        raise ValueError(f"it names {len(labels)} axes for an array of shape {array.shape}")
    scale, origin = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (finest, multiscale):
        for transform in owner.get("coordinateTransformations") or ():
            factor = transform.get("scale", 1)
            scale, origin = scale * factor, origin * factor + transform.get("translation", 0)

    def calibrated(values: Any) -> dict[str, float | None]:
        return {
            x: (to_seconds if x == "T" else to_micrometers)(value, axis.get("unit", ""))
            for x, axis, value in zip(labels, axes, values, strict=True)
            if x in "TZYX"
        }

    channels = (ome.get("omero") or {}).get("channels", ())
    metadata = Metadata(
        scale=steps(**calibrated(scale)),
        origin=offsets(**calibrated(origin)),
        channel_names=tuple(str(channel.get("label") or "") for channel in channels),
        channel_colors=tuple(str(c.get("color") or "").lstrip("#")[:6] or None for c in channels),
        name=name or str(multiscale.get("name") or ""),
        record=attributes.get(RECORD_KEY),
    )
    return _wrap(path, array, labels, metadata)


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis["name"]).upper()
    return _TYPES.get(axis.get("type", ""), name if name in set("TCZYX") else "Q")


def _wrap(path: Path, array: Any, labels: str, metadata: Metadata) -> list[Source]:
    check_block(path, math.prod(array.chunks) * array.dtype.itemsize)
    dtype = array.dtype.newbyteorder("=")
    return scenes(Source(array.shape, dtype, array.__getitem__, metadata, (path,)), labels)
