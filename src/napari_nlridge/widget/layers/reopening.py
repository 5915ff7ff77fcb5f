"""A batch's result, opened over its original so that the two can be compared."""

import contextlib
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image

from napari_nlridge.io.batch.outputs import Item
from napari_nlridge.widget.layers import geometry, overlays
from napari_nlridge.widget.layers.from_file import LayerData, OpenFile
from napari_nlridge.widget.layers.origin import correct, origin_of


def open_result(
    viewer: ViewerModel, output: Path, item: Item | None, dataset: str | None
) -> list[Image]:
    made, raw = OpenFile(output).layers(0), list[LayerData]()
    if item is not None:
        with contextlib.suppress(OSError, ValueError):  # the result is worth seeing alone
            raw = OpenFile(item.path, dataset).layers(item.scene)
    results = [
        Image(data, **state | {"name": f"{state['name']} denoised"}) for data, state, _ in made
    ]
    sources = [Image(data, **state) for data, state, _ in raw]
    if list(map(geometry.whole, sources)) == list(map(geometry.whole, results)):
        for source, result in zip(sources, results, strict=True):
            if origin_of(source).own_axes != (axes := origin_of(result).own_axes):
                correct(source, axes)
            for name in ("scale", "translate", "units", "colormap", "blending"):
                setattr(source, name, getattr(result, name))
            viewer.layers.append(source)
            result.contrast_limits = source.contrast_limits
            overlays.pair(source, result)
    viewer.layers.extend(results)
    geometry.look_at(viewer, results[0])
    return results
