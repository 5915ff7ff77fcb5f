"""Which part of each layer is drawn, so that a result replaces its source on the screen."""

from collections import defaultdict

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_nlridge.widget import versions
from napari_nlridge.widget.compare.stencil import FAR, Cut, Hole
from napari_nlridge.widget.layers import geometry, overlays


def pairs(viewer: ViewerModel) -> dict[Image, Image]:
    """Each result or preview whose eye is open, with its source."""
    found = ((x, overlays.source_of(viewer, x)) for x in viewer.layers if x.visible)
    return {result: source for result, source in found if source is not None}


def plan_cuts(viewer: ViewerModel, curtain: float) -> dict[Layer, Cut]:
    """Results are drawn to the right of `curtain`, and the originals to its left."""
    cuts: dict[Layer, Cut] = defaultdict(Cut)
    layers, shown = list(viewer.layers), {} if versions.grid(viewer).enabled else pairs(viewer)
    for result, source in shown.items():
        top = layers.index(result)
        for layer in layers[layers.index(source) + 1 : top]:
            if overlays.covers(layer):  # another image, which the result was lifted above
                cuts[layer].left = curtain
        cuts[result].left = curtain
        fading = result.blending not in overlays.SEE_THROUGH and result.opacity < source.opacity
        if fading or curtain >= FAR or not geometry.is_on_show(viewer, result):
            continue
        for layer in (source, *(x for x in layers[:top] if shown.get(x) is source)):
            same = np.array_equal(layer.extent.world, result.extent.world)
            if same or viewer.dims.ndisplay == 3:
                cuts[layer].right = curtain
            else:
                cuts[layer].holes += (_hole(viewer, result),)
    return cuts


def _hole(viewer: ViewerModel, layer: Image) -> Hole:
    points = np.tile(np.array(viewer.dims.point, float), (3, 1))
    points[:, viewer.dims.displayed] = [(0, 0), (0, 1), (1, 0)]
    units, axes = versions.world_units(viewer), geometry.displayed_axes(viewer, layer)
    indices = np.array([geometry.to_data(viewer, layer, point, units)[axes] for point in points])
    zero, x, y = (indices + 0.5) / np.take(geometry.full_resolution(layer).shape, axes)
    down, across = np.transpose([x - zero, y - zero, zero]).tolist()
    return tuple(down), tuple(across)
