"""The preview's work: the middle of the view first, then more and more around it."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_nlridge.pipeline.job import Job, Status
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.pipeline.tiles import Tile
from napari_nlridge.pipeline.verdict.sample import measuring
from napari_nlridge.widget.evidence.review import Findings, review
from napari_nlridge.widget.layers.geometry import Region, shape_of
from napari_nlridge.widget.work.assembly import fill
from napari_nlridge.widget.work.thread import Link

_SECONDS = 0.8  # the time that the first answer aims to take
_TILE_WORK = 50_000  # what starting a tile costs, in pixels
_FIRST_WORK = 300_000  # of the first preview, whose speed sizes the next
_EDGES = (96, 4096)  # of the smallest and the largest preview
_GROWTH = 1.6


@dataclass(frozen=True)
class Sketch:
    region: Region
    values: np.ndarray
    findings: Findings
    seconds_in_all: float
    growing: bool
    frames: int
    """How many it was made from, if the run will use more; else zero."""


class Sketcher:
    """It keeps one image's noise estimate and the speeds seen so far."""

    def __init__(self, image: Any) -> None:
        self._image = image
        self._job: Job | None = None
        self._meter: Job | None = None
        self._speeds: dict[Settings, float] = {}

    def sketches(
        self, settings: Settings, visible: Region, share: float, link: Link, status: Status
    ) -> Iterator[Sketch]:
        """Ever larger parts of `visible`. This image has `share` of the first answer's time."""
        job = self._job.with_settings(settings) if self._job else Job(self._image, settings)
        job.prepare(link.cancel, status)
        self._job = job
        meter = measuring(job)
        if self._meter is not None and (settings.noise, settings.sigma) != ("auto", None):
            meter = self._meter.with_settings(meter.settings)
        kind = replace(settings, strength=1.0, noise="auto", sigma=None)
        speed = self._speeds.get(kind, 0.0)
        largest = min(max(shape_of(visible)), _EDGES[1])
        edge = _affordable(job, visible, share * (speed * _SECONDS if speed else _FIRST_WORK))
        last: Sketch | None = None
        while last is None or last.growing:
            region = _middle(visible, edge)
            values = np.zeros(shape_of(region), job.dtype)
            tiles = job.tiles(region)
            if last is not None:
                values[_within(last.region, region)] = last.values
                tiles = [tile for part in _around(last.region, region) for tile in job.tiles(part)]
            began = time.perf_counter()
            for _ in fill(values, job, region, tiles, link):
                pass
            # The best seen: compiling and other programs only ever slow a preview down.
            speed = self._speeds[kind] = max(speed, _work(tiles) / (time.perf_counter() - began))
            findings = review(job, meter, values, region, link.cancel)
            self._meter = meter
            frames = job.frames_used(region)
            few = job.settings.parameters.reaches_far and frames < job.frames_used()
            seconds = _whole_work(job) / speed
            last = Sketch(region, values, findings, seconds, edge < largest, frames * few)
            yield last
            edge = largest if 1.25 * _GROWTH * edge > largest else int(_GROWTH * edge)


def _work(tiles: list[Tile]) -> int:
    """The cost in pixels: a method's first steps cover all that is read, its last what is kept."""
    return sum(math.prod(shape_of(tile.read)) + tile.size + _TILE_WORK for tile in tiles)


def _whole_work(job: Job) -> float:
    """Scaled up from the first few tiles along each axis, as there may be millions."""
    corner = [min(length, 4 * step) for length, step in zip(job.shape, job.tile_shape, strict=True)]
    work = _work(job.tiles(tuple(slice(0, length) for length in corner)))
    return work * math.prod(job.shape) / math.prod(corner)


def _affordable(job: Job, visible: Region, work: float) -> int:
    """The edge of the largest middle part of `visible` that costs no more than `work`."""
    edge = min(max(shape_of(visible)), _EDGES[1])
    while edge > _EDGES[0] and _work(job.tiles(_middle(visible, edge))) > work:
        edge = max(int(edge * 0.9), _EDGES[0])
    return edge


def _middle(visible: Region, edge: int) -> Region:
    starts = (max(part.start, (part.start + part.stop - edge) // 2) for part in visible)
    pairs = zip(starts, visible, strict=True)
    return tuple(slice(start, min(start + edge, part.stop)) for start, part in pairs)


def _within(inner: Region, outer: Region) -> Region:
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(part.start - to.start, part.stop - to.start) for part, to in pairs)


def _around(inner: Region, outer: Region) -> Iterator[Region]:
    """Boxes that cover, once, what `outer` has and `inner` lacks."""
    for axis, (small, large) in enumerate(zip(inner, outer, strict=True)):
        for part in (slice(large.start, small.start), slice(small.stop, large.stop)):
            if part.start < part.stop:
                yield (*inner[:axis], part, *outer[axis + 1 :])
