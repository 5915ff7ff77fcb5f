"""The live preview: what is on the canvas, denoised in place as the full run would do it."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.pipeline.tiles import Tile
from napari_nlridge.pipeline.verdict.sample import measuring
from napari_nlridge.widget import versions
from napari_nlridge.widget.evidence.review import Findings, review
from napari_nlridge.widget.forms.progress import duration
from napari_nlridge.widget.layers import geometry, overlays
from napari_nlridge.widget.listening import Listening
from napari_nlridge.widget.work.assembly import fill
from napari_nlridge.widget.work.thread import Link, Task
from napari_nlridge.widget.work.warm_up import WarmUp

_DEBOUNCE_MS = 150
_SECONDS = 0.8  # the time that a preview aims to take
_TILE_WORK = 50_000  # what starting a tile costs, in pixels
_FIRST_WORK = 300_000  # of the first preview, whose speed sizes the next
_EDGES = (96, 1024)  # of the smallest and the largest preview
_FOLLOWED = ("contrast_limits", "gamma", "colormap", "interpolation2d")
_PLACING = ("data", "scale", "translate", "rotate", "shear", "affine", "units")


@dataclass(frozen=True)
class Request:
    source: Image
    settings: Settings
    visible: geometry.Region


@dataclass(frozen=True)
class _Answer:
    request: Request
    region: geometry.Region
    values: np.ndarray
    findings: Findings
    seconds_in_all: float


class _Sketcher:
    """The worker's side. It keeps one image's noise estimate and the speeds seen so far."""

    def __init__(self, image: Any) -> None:
        self._image = image
        self._job: Job | None = None
        self._meter: Job | None = None
        self._speeds: dict[Settings, float] = {}

    def answer(self, request: Request, link: Link) -> _Answer:
        settings = request.settings
        job = self._job.with_settings(settings) if self._job else Job(self._image, settings)
        job.prepare(link.cancel)
        self._job = job
        kind = replace(settings, strength=1.0, noise="auto", sigma=None)
        speed = self._speeds.get(kind, 0.0)
        region = _bounded(job, request.visible, speed * _SECONDS if speed else _FIRST_WORK)
        values, tiles = np.zeros(geometry.shape_of(region), job.dtype), job.tiles(region)
        began = time.perf_counter()
        for _ in fill(values, job, region, tiles, link):
            pass
        # The best seen: compiling and other programs only ever slow a preview down.
        speed = self._speeds[kind] = max(speed, _work(tiles) / (time.perf_counter() - began))
        meter = measuring(job)
        if self._meter is not None and (settings.noise, settings.sigma) != ("auto", None):
            meter = self._meter.with_settings(meter.settings)
        findings = review(job, meter, values, region, link.cancel)
        self._meter = meter
        return _Answer(request, region, values, findings, _whole_work(job) / speed)


def _work(tiles: list[Tile]) -> int:
    """The cost in pixels: a method's first steps cover all that is read, its last what is kept."""
    return sum(math.prod(geometry.shape_of(tile.read)) + tile.size + _TILE_WORK for tile in tiles)


def _whole_work(job: Job) -> float:
    """Scaled up from the first few tiles along each axis, as there may be millions."""
    corner = [min(length, 4 * step) for length, step in zip(job.shape, job.tile_shape, strict=True)]
    work = _work(job.tiles(tuple(slice(0, length) for length in corner)))
    return work * math.prod(job.shape) / math.prod(corner)


def _bounded(job: Job, visible: geometry.Region, work: float) -> geometry.Region:
    """The largest middle part of `visible` that costs no more than `work`."""
    edge = min(max(geometry.shape_of(visible)), _EDGES[1])
    while True:
        starts = (max(part.start, (part.start + part.stop - edge) // 2) for part in visible)
        region = tuple(
            slice(start, min(start + edge, part.stop))
            for start, part in zip(starts, visible, strict=True)
        )
        if edge <= _EDGES[0] or _work(job.tiles(region)) <= work:
            return region
        edge = max(int(edge * 0.9), _EDGES[0])


class Preview(QObject):
    """Follows the view and the settings, with one layer and one computation at a time."""

    said = Signal(str)
    found = Signal(object)
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel, warm_up: WarmUp, parent: QObject) -> None:
        super().__init__(parent)
        self.layer: Image | None = None
        self._viewer, self._warm_up = viewer, warm_up
        self._source: Image | None = None
        self._settings: Settings | None = None
        self._sketcher: _Sketcher | None = None
        self._wanted: Request | None = None
        self._listening = Listening()
        self._task = Task(self)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_DEBOUNCE_MS)
        self._timer.timeout.connect(self._update)

    def show(self, source: Image, settings: Settings) -> None:
        if source is not self._source:
            self.stop()
            self._source = source
            self._sketcher = _Sketcher(geometry.full_resolution(source))
            for event, slot in self._connections(source):
                self._listening.to(event, slot)
        self._settings = settings
        self._timer.start()

    def stop(self) -> None:
        self.let_go()
        self._timer.stop()
        self._remove_layer()
        self.said.emit("")

    def let_go(self) -> None:
        """Stop working and listening. This touches no Qt object: they may be gone."""
        self._task.cancel()
        self._listening.stop()
        self._source = self._sketcher = self._wanted = None

    def _connections(self, source: Image) -> list[tuple[Any, Any]]:
        dims, camera = self._viewer.dims.events, versions.camera(self._viewer).events
        moves = (dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom)
        canvas = versions.drawn_canvas(self._viewer)
        resized = [] if canvas is None else [canvas.events.resize]
        return [
            *((event, self._view_moved) for event in (*moves, *resized)),
            *((getattr(source.events, name), self._copy_look) for name in _FOLLOWED),
            *((getattr(source.events, name), self._start_over) for name in _PLACING),
        ]

    def _view_moved(self, event: Any) -> None:
        self._timer.start()

    def _copy_look(self, event: Any) -> None:
        if self.layer is not None:
            for name in _FOLLOWED:
                setattr(self.layer, name, getattr(self._source, name))

    def _start_over(self, event: Any) -> None:
        source, settings = self._source, self._settings
        self.stop()
        if source is not None and settings is not None:
            self.show(source, settings)

    def _remove_layer(self) -> None:
        layer, self.layer = self.layer, None
        overlays.remove_overlay(self._viewer, layer)

    def _request(self) -> Request | None:
        if self._source is None or self._settings is None or self._viewer.dims.ndisplay == 3:
            return None
        visible = geometry.visible_region(self._viewer, self._source)
        return Request(self._source, self._settings, visible)

    def _update(self) -> None:
        request, sketcher = self._request(), self._sketcher
        if request is None or sketcher is None:
            self._task.cancel()
            self._wanted = None
            self._remove_layer()
            self.said.emit("The preview waits for the 2D view.")
        elif request != self._wanted and self._task.running:
            self._task.cancel()
            self._wanted = None
            self._timer.start()
        elif request != self._wanted:
            self._wanted = request
            self.said.emit("Updating the preview…")

            def work(link: Link) -> _Answer:
                self._warm_up.wait(link)
                return sketcher.answer(request, link)

            self._task.start(work, self._answered, self._raised)

    def _answered(self, answer: _Answer) -> None:
        request = answer.request
        if request is not self._wanted or request != self._request():
            self._wanted = None
            return
        if self.layer is None:
            self.layer = overlays.add_overlay(
                self._viewer,
                request.source,
                answer.values,
                answer.region,
                name=f"{request.source.name} preview",
                blending="translucent_no_depth",
                opacity=1.0,
            )
        else:
            self.layer.data = answer.values
            self.layer.translate = geometry.translation(request.source, answer.region)
        part = "" if answer.region == request.visible else "Only the middle is previewed. "
        self.said.emit(f"{part}The whole layer will take about {duration(answer.seconds_in_all)}.")
        self.found.emit(answer.findings)

    def _raised(self, error: BaseException) -> None:
        if self._wanted is not None and not isinstance(error, Cancelled):
            self._remove_layer()
            self.said.emit("")
            self.failed.emit(error)
