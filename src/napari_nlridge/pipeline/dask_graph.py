"""A job as a dask graph. Its chunks are the job's tiles, whatever the input's chunks are."""

from typing import Any

import dask.array
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.delayed import delayed
from dask.highlevelgraph import HighLevelGraph

from napari_nlridge.pipeline.devices.choice import choose_device
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.recipe import Recipe
from napari_nlridge.pipeline.sampling import estimate_model, noise_boxes
from napari_nlridge.pipeline.tiles import Box


def lazy_result(job: Job) -> Any:
    """The result of a job on a dask array. Nothing is read yet, not even to estimate the noise."""
    choose_device(job.settings.device)

    def read(box: Box) -> Any:
        return job.image[box].rechunk(-1).to_delayed(optimize_graph=False).item()

    def model(channel: int) -> Any:
        if job.noise:
            return delayed(job.noise[channel], traverse=False)
        blocks = [read(box) for box in noise_boxes(job.shape, job.axes, channel)]
        return delayed(estimate_model, pure=True)(blocks, job.axes, job.settings.noise)

    settings = delayed(job.settings, traverse=False)
    recipes = {
        group[0]: delayed(Recipe.decide)(
            settings,
            job.axes,
            [model(channel) for channel in group],
            [read(box) for box in job.scene_boxes(group[0])],
        )
        for group in job.channel_groups()
    }
    tiles = job.tiles()
    tasks = [
        delayed(Recipe.apply)(recipes[tile.channel], read(tile.read), delayed(tile, traverse=False))
        for tile in tiles
    ]
    name = "denoise-" + tokenize([task.key for task in tasks])
    layer: dict[Any, Any] = {
        (name, *(w.start // n for w, n in zip(tile.write, job.tile_shape, strict=True))): task.key
        for tile, task in zip(tiles, tasks, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=tasks)
    return dask.array.Array(graph, name, normalize_chunks(job.tile_shape, job.shape), job.dtype)
