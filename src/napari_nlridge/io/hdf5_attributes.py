"""A result's metadata as attributes of an HDF5 file, in and out.

They belong to the file and not to the array, since CaImAn takes an array's for its own arguments.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from napari_nlridge.io.metadata import RECORD_KEY, Metadata

_IMAGE_KEY = f"{RECORD_KEY}-image"
_VERSION = 1
_FIELDS = (
    *("dataset", "name", "axes", "scale", "origin", "unitless_scale", "unitless_origin"),
    *("channel_names", "channel_colors", "inverted"),
)


def describe_attributes(metadata: Metadata) -> dict[str, str]:
    image = {"version": _VERSION} | {name: getattr(metadata, name) for name in _FIELDS}
    return {_IMAGE_KEY: json.dumps(image), RECORD_KEY: json.dumps(metadata.record)}


def parse_attributes(attributes: Mapping[str, Any]) -> Metadata | None:
    """The metadata, if the file is a result of this program."""
    if _IMAGE_KEY not in attributes:
        return None
    image = json.loads(attributes[_IMAGE_KEY])
    if image["version"] != _VERSION:
        raise ValueError("a newer release wrote it; upgrade napari-nlridge")
    fields: dict[str, Any] = {
        name: tuple(image[name]) if isinstance(image[name], list) else image[name]
        for name in _FIELDS
    }
    return Metadata(**fields, record=json.loads(attributes[RECORD_KEY]))
