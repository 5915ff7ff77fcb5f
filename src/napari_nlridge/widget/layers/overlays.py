"""Layers made by the dock, each lying exactly over its source and looking like it."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_nlridge.io import records
from napari_nlridge.pipeline.axes import length
from napari_nlridge.widget.layers.geometry import Region, translation
from napari_nlridge.widget.layers.origin import origin_of

RECORD = "nlridge"  # the key in a layer's metadata
SEE_THROUGH = ("additive", "minimum", "multiplicative")

_sources: weakref.WeakKeyDictionary[Layer, weakref.ref[Image]] = weakref.WeakKeyDictionary()
_unsettled: list[ViewerModel] = []


def made_here(layer: Layer) -> bool:
    return RECORD in layer.metadata


def is_transient(layer: Layer) -> bool:
    """Whether this is a preview or an unfinished result, which nothing should be built on."""
    record = layer.metadata.get(RECORD)
    return isinstance(record, dict) and not record.get("finished", True)


def record_of(layer: Layer) -> records.Record | None:
    """How a result was made, be it new or reopened; None for any other layer."""
    if not isinstance(layer, Image):
        return None
    origin = origin_of(layer)
    record = layer.metadata.get(RECORD, origin.header.record)  # whichever reader opened it
    if not records.is_readable(record):
        return None
    if origin.is_channel and origin.channel is not None and "C" in record["axes"]:
        return records.of_channel(record, origin.channel, length("C", origin.axes, origin.shape))
    return record


def source_of(viewer: ViewerModel, layer: Layer) -> Image | None:
    """The layer that this one is a denoised view of, if that is still there."""
    source = _sources[layer]() if layer in _sources else None
    return source if source is not None and source in viewer.layers else None


def pair(source: Image, result: Image) -> None:
    """From now on `result` stands in for `source` on the screen, and shares its contrast."""
    _sources[result] = weakref.ref(source)


def add_overlay(
    viewer: ViewerModel, source: Image, data: Any, region: Region, paired: bool = True, **own: Any
) -> Image:
    """Show `data` in the place of `source[region]`. `own` overrides what the source gives."""
    state = source.as_layer_data_tuple()[1]
    for name in ("locked_data_level", "auto_contrast"):
        state.pop(name, None)
    state.update(
        translate=translation(source, region),
        rgb=source.rgb,
        multiscale=isinstance(data, list),
        visible=True,
        metadata={RECORD: {"finished": False, "source": source.name}},
    )
    layer = Image(data, **(state | own))
    if "contrast_limits" not in own:
        layer.contrast_limits_range = source.contrast_limits_range
    if paired:
        pair(source, layer)
    with selection_kept(viewer):
        viewer.layers.insert(_place(viewer, source), layer)
    return layer


def remove_overlay(viewer: ViewerModel, layer: Image | None) -> None:
    if layer is not None and layer in viewer.layers:
        with selection_kept(viewer):
            viewer.layers.remove(layer)


def covers(layer: Layer) -> bool:
    opaque = layer.opacity == 1 and layer.blending not in SEE_THROUGH
    return isinstance(layer, Image) and layer.visible and opaque


def _place(viewer: ViewerModel, source: Image) -> int:
    """High enough to be seen, yet under the labels and other channels drawn over the source."""
    return 1 + max(
        index
        for index, layer in enumerate(viewer.layers)
        if layer is source or source_of(viewer, layer) is source or covers(layer)
    )


@contextmanager
def selection_kept(viewer: ViewerModel) -> Iterator[None]:
    """napari selects each new layer, which would take the user's tools from under their hand."""
    selection = viewer.layers.selection
    before = set(selection)
    _unsettled.append(viewer)
    try:
        yield
        if still_there := {layer for layer in before if layer in viewer.layers}:
            selection.intersection_update(still_there)
            selection.update(still_there)
    finally:
        _unsettled.pop()
    if set(selection) != before:
        selection.events.changed(added=set(), removed=set())


def selection_is_settled() -> bool:
    """False while `selection_kept` is at work, when the selection is not the user's."""
    return not _unsettled
