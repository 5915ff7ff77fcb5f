"""The axes and calibration of an OME-Zarr image, from version 0.1 to 0.6."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import (
    Metadata,
    offsets,
    steps,
    to_micrometers,
    to_seconds,
    unitless_steps,
)

_TYPES = {"time": "T", "channel": "C"}
_Mapping = tuple[NDArray[np.float64], NDArray[np.float64]]
"""The step and the origin along each axis."""


def calibrate(multiscale: dict[str, Any], shape: tuple[int, ...]) -> tuple[str, Metadata]:
    """The labels of the finest level's axes, and what is known of its place in the world."""
    own = multiscale["datasets"][0].get("coordinateTransformations") or []
    shared = multiscale.get("coordinateTransformations") or []
    axes = multiscale.get("axes", "tczyx")
    # Since 0.6 the axes belong to named systems, and each transformation leads to one of them.
    systems = {x["name"]: x["axes"] for x in multiscale.get("coordinateSystems", ())}
    current = _system(own[-1], "output") if own else None
    if systems:
        current = current if current in systems else next(iter(systems))
        axes = systems[current]
        shared = [x for x in shared if _system(x, "input") == current][:1]
    axes = [x if isinstance(x, dict) else {"name": x} for x in axes]
    if len(axes) != len(shape):
        raise ValueError(f"it names {len(axes)} axes for an array of shape {shape}")
    labels = _letters(axes)
    near = _apply(own, (np.ones(len(axes)), np.zeros(len(axes))))
    far = near and _apply(shared, near)
    notes = () if far else ("A transformation that is no scaling or shift is left out.",)
    if far and systems and shared:
        target = systems.get(_system(shared[0], "output"), ())
        axes, far = (target, far) if len(target) == len(axes) else (axes, near)
    scale, origin = far or near or (np.ones(len(axes)), np.zeros(len(axes)))
    known: list[dict[str, float | None]] = [{}, {}]
    bare: list[dict[str, float | None]] = [{}, {}]
    for label, axis, *numbers in zip(labels, axes, scale.tolist(), origin.tolist(), strict=True):
        if label in "TZYX":
            factor = (to_seconds if label == "T" else to_micrometers)(1, axis.get("unit") or "")
            for found, number in zip(known if factor else bare, numbers, strict=True):
                found[label] = number * (factor or 1)
    return labels, Metadata(
        scale=steps(**known[0]),
        origin=offsets(**known[1]),
        unitless_scale=unitless_steps(**bare[0]),
        unitless_origin=offsets(**bare[1]),
        notes=notes,
    )


def _system(transform: dict[str, Any], end: str) -> Any:
    """The drafts of 0.6 name a system by a string, and the final text by an object."""
    named = transform.get(end)
    return named.get("name") if isinstance(named, dict) else named


def _letters(axes: list[dict[str, Any]]) -> str:
    names = [str(axis["name"]).upper() for axis in axes]
    letters = [
        _TYPES.get(axis.get("type", ""), name if name in set("TCZYX") else "Q")
        for axis, name in zip(axes, names, strict=True)
    ]
    spatial = [i for i, axis in enumerate(axes) if axis.get("type") == "space"]
    if not {"Y", "X"} & set(letters):  # names are free; the order of spatial axes is not
        for i, letter in zip(reversed(spatial), "XYZ", strict=False):
            letters[i] = letter
    return "".join(letters)


def _apply(transforms: list[dict[str, Any]], mapping: _Mapping) -> _Mapping | None:
    """`mapping` followed by the transformations, or None if one of them mixes axes."""
    scale, origin = mapping
    for transform in transforms:
        kind = transform.get("type")
        if kind == "sequence":
            if not (result := _apply(transform["transformations"], (scale, origin))):
                return None
            scale, origin = result
            continue
        factor, shift = transform.get("scale", 1), transform.get("translation", 0)
        if kind == "affine" and np.shape(transform.get(kind, ())) == (len(scale), len(scale) + 1):
            matrix = np.array(transform[kind], float)
            factor, shift = matrix.diagonal(), matrix[:, -1]
            if np.count_nonzero(matrix[:, :-1] - np.diag(factor)):
                return None
        elif kind != "identity" and not {"scale", "translation"} & set(transform):
            return None
        scale, origin = scale * factor, origin * factor + shift
    return scale, origin
