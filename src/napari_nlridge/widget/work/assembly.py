"""Putting a job's tiles together into the array of one region."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.tiles import Tile
from napari_nlridge.widget.layers.geometry import Region
from napari_nlridge.widget.work.thread import Link


def fill(
    result: np.ndarray,
    job: Job,
    region: Region,
    tiles: list[Tile],
    link: Link,
    progress: Callable[[int, int], None] | None = None,
    status: Callable[[str], None] | None = None,
) -> Iterator[tuple[Tile, Region]]:
    """Compute `tiles` into `result`, which stands for `region`; yield each with its place there."""
    with closing(job.run(tiles, progress, link.cancel, status)) as results:
        for tile, values in results:
            pairs = zip(tile.write, region, strict=True)
            place = tuple(slice(part.start - to.start, part.stop - to.start) for part, to in pairs)
            result[place] = values
            yield tile, place


def nearest_first(tiles: list[Tile], plane: Region) -> list[Tile]:
    """The tiles with those of `plane` in front, so that the user sees a result early."""

    def misses(tile: Tile) -> bool:
        pairs = zip(tile.write, plane, strict=True)
        return any(part.stop <= seen.start or seen.stop <= part.start for part, seen in pairs)

    return sorted(tiles, key=misses)
