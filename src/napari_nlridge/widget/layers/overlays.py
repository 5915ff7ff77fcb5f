"""Layers made by the dock, each lying exactly over its source and looking like it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_nlridge.widget.layers.geometry import Region, translation

RECORD = "nlridge"  # the key in a layer's metadata

_SEE_THROUGH = ("additive", "minimum", "multiplicative")


def made_here(layer: Layer) -> bool:
    return RECORD in layer.metadata


def is_transient(layer: Layer) -> bool:
    """Whether this is a preview or an unfinished result, which nothing should be built on."""
    return made_here(layer) and not layer.metadata[RECORD].get("finished", True)


def add_overlay(viewer: ViewerModel, source: Image, data: Any, region: Region, **own: Any) -> Image:
    """Show `data` in the place of `source[region]`. `own` overrides what the source gives."""
    state = source.as_layer_data_tuple()[1]
    state.pop("locked_data_level", None)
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
    with _selection_kept(viewer):
        viewer.layers.insert(_place(viewer, source), layer)
    return layer


def remove_overlay(viewer: ViewerModel, layer: Image | None) -> None:
    if layer is not None and layer in viewer.layers:
        with _selection_kept(viewer):
            viewer.layers.remove(layer)


def hide_what_shines_through(viewer: ViewerModel, source: Image, result: Image) -> None:
    """A channel blended additively would be added to its own noisy source and earlier results."""
    if result.blending in _SEE_THROUGH and result.data.shape == source.data.shape:
        for layer in viewer.layers:
            if layer is not result and _shows(layer, source):
                layer.visible = False


def _shows(layer: Layer, source: Image) -> bool:
    return layer is source or layer.metadata.get(RECORD, {}).get("source") == source.name


def _place(viewer: ViewerModel, source: Image) -> int:
    """High enough to be seen, yet under the labels and other channels drawn over the source."""
    return 1 + max(
        index
        for index, layer in enumerate(viewer.layers)
        if _shows(layer, source) or (isinstance(layer, Image) and _covers(layer))
    )


def _covers(layer: Image) -> bool:
    return layer.visible and layer.opacity == 1 and layer.blending not in _SEE_THROUGH


@contextmanager
def _selection_kept(viewer: ViewerModel) -> Iterator[None]:
    """napari selects each new layer, which would take the user's tools from under their hand."""
    selection = viewer.layers.selection
    before = set(selection)
    yield
    if still_there := {layer for layer in before if layer in viewer.layers}:
        selection.intersection_update(still_there)
        selection.update(still_there)
