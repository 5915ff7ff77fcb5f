"""Run a job into a file."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlridge import late
from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.ome_xml import PIXEL_TYPES
from napari_nlridge.io.reading.dispatch import missing_package
from napari_nlridge.io.wording import TIME_WOULD_HELP, describe_cameras, describe_noise
from napari_nlridge.io.writing import afterword
from napari_nlridge.io.writing import plan as plans
from napari_nlridge.io.writing.layout import Layout
from napari_nlridge.io.writing.request import Request
from napari_nlridge.io.writing.staging import Stage, check_destination
from napari_nlridge.io.writing.suffixes import ENDINGS, FORMATS, split_name
from napari_nlridge.io.writing.tiff_writer import IMAGEJ_TYPES, TiffWriter, tiff_layout
from napari_nlridge.pipeline import verdict
from napari_nlridge.pipeline.verdict.sample import measuring, review

if TYPE_CHECKING:
    from napari_nlridge.io.batch.cluster import Remote
    from napari_nlridge.pipeline.job import Job
    from napari_nlridge.pipeline.tiles import Tile

__all__ = ["FORMATS", "write_job"]


def write_job(
    job: Job,
    path: str | Path,
    metadata: Metadata | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    cancel: threading.Event | None = None,
    status: Callable[[str], None] | None = None,
    request: Request | None = None,
    remote: Remote | None = None,
) -> None:
    """Denoise into the format that `path` names. Nothing is at `path` until it is complete.

    `request` identifies the input and the settings. It goes into the record, and lets a later run
    take up what this one leaves: an interrupted OME-Zarr, or a result that could not be renamed.
    `remote` hands the tiles to a cluster.
    """
    path = Path(path).absolute()
    stem, _, form = split_name(path.name)
    if form is None:
        raise ValueError(f"Cannot write {path.name}: end the name in {ENDINGS}.")
    if form.endswith("tif") and np.dtype(job.dtype).name not in PIXEL_TYPES:
        raise ValueError(f"TIFF cannot hold {job.dtype}. Save as float32, or as .ome.zarr.")
    check_destination(path, overwrite)
    metadata = metadata or Metadata()
    stage = Stage(path)
    run = _Run(
        job,
        stage,
        replace(metadata, name=metadata.name or stem),
        request,
        remote,
        progress or (lambda done, total: None),
        cancel or threading.Event(),
        status or (lambda text: None),
    )
    with stage.held(run.status, run.cancel):
        earlier = run.earlier_plan()
        if earlier and stage.finished:
            run.status("An earlier run finished this result, and left only the renaming")
        elif form == "ome.zarr":
            run.to_zarr(earlier)
        elif form == "h5":
            run.to_hdf5()
        else:
            run.to_tiff(imagej=form == "tif")
        stage.place(overwrite)


@dataclass
class _Run:
    job: Job
    stage: Stage
    metadata: Metadata
    request: Request | None
    remote: Remote | None
    progress: Callable[[int, int], None]
    cancel: threading.Event
    status: Callable[[str], None]

    def earlier_plan(self) -> plans.Plan | None:
        """The plan of the work that is staged, if that was done for the same request."""
        plan = self.stage.plan()
        if plan is None or plans.is_for(plan, self.request, self.job):
            return plan
        if self.request:
            self.status("Starting again: the earlier work was for other settings or another input")
        return None

    def to_tiff(self, imagej: bool) -> None:
        dtype = np.dtype(self.job.dtype)
        if imagej and dtype.name not in IMAGEJ_TYPES:
            self.status(f"ImageJ's TIFF cannot hold {dtype}, so the file will be OME-TIFF inside.")
            imagej = False
        self.stage.check_room(math.prod(self.job.shape) * dtype.itemsize)
        layout = tiff_layout(self.job.axes, self.job.shape, dtype, imagej)
        metadata, record = self._fit(layout), self._begin(keep=False)["record"]
        blank = afterword.room(len(self.job.noise))
        metadata = replace(metadata, record=record | {"verdicts": blank})
        writer = TiffWriter(self.stage.result, layout, dtype, metadata, imagej)
        self._fill(writer, self.job.tiles(), workers_write=False)
        afterword.fill_in(self.stage.result, blank, self._judge(writer), imagej)
        writer.finish()

    def to_hdf5(self) -> None:
        try:
            hdf5_writer = late.hdf5_writer
        except ImportError as error:
            raise ValueError(missing_package("Writing HDF5", error)) from error
        shape, dtype = self.job.shape, np.dtype(self.job.dtype)
        self.stage.check_room(math.prod(shape) * dtype.itemsize)
        record = self._begin(keep=False)["record"]
        metadata = self.metadata.on_axes(self.job.axes)
        writer = hdf5_writer.Hdf5Writer(self.stage.result, shape, dtype, metadata)
        self._fill(writer, self.job.tiles(), workers_write=False)
        writer.finish(record | {"verdicts": self._judge(writer)})

    def to_zarr(self, earlier: plans.Plan | None) -> None:
        try:
            zarr_writer = late.zarr_writer
        except ImportError as error:
            raise ValueError(missing_package("Writing OME-Zarr", error)) from error
        dtype = np.dtype(self.job.dtype)
        # Half, since it is compressed. If the disk fills after all, the work is kept.
        self.stage.check_room(math.prod(self.job.shape) * dtype.itemsize / 2)
        layout = Layout(self.job.axes, self.job.shape, zarr_writer.ORDER)
        metadata = self._fit(layout)
        resumed = self._take_up(earlier) if earlier else None
        record = (resumed or self._begin(keep=self.request is not None))["record"]
        writer = zarr_writer.ZarrWriter(self.stage.result, layout, dtype, self.job.tile_shape)
        tiles = every = self.job.tiles()
        if resumed:
            tiles = [tile for tile in self._until_cancelled(every) if not writer.holds(tile.write)]
            self.status(f"Continuing: {len(every) - len(tiles)} of {len(every)} tiles were done")
        self._fill(writer, tiles, workers_write=True)
        record = record | {"verdicts": self._judge(writer)}
        self.status("Building the pyramid")
        writer.finish(replace(metadata, record=record), self._map)

    def _fit(self, layout: Layout) -> Metadata:
        if "Q" in layout.axes:
            self.status("The format has no place for further axes (Q), so they are stored as time.")
        if "S" in layout.axes and "S" not in layout.order:
            self.status("The colour samples are stored as channels.")
        return layout.fit(self.metadata)

    def _begin(self, keep: bool) -> plans.Plan:
        plan = self._decide(self.job)
        self._announce()
        self.stage.begin(plan, keep)
        return plan

    def _take_up(self, first: plans.Plan) -> plans.Plan | None:
        """The plan by which to go on, or None if the tiles that are done would not match."""
        if not plans.by_this_release(first["record"]):
            self.status(
                f"Starting again: {first['record']['program']} began this result, and its tiles "
                "might not match this release's"
            )
            return None
        job = plans.as_planned(self.job, first)
        second = self._decide(job)
        if changed := plans.differences(first, second):
            self.status(
                "Starting again: the tiles that are done would not match the rest, because this "
                f"run decides otherwise ({', '.join(changed)})"
            )
            return None
        if self.job.settings.tile and job.tile_shape != self.job.tile_shape:
            self.status(f"The tile size stays as it was. To change it, delete {self.stage.folder}")
        self.job = job
        self._announce()
        plan = plans.with_device(first, second["record"]["device"])
        self.stage.resume(plan)
        return plan

    def _decide(self, job: Job) -> plans.Plan:
        if self.remote:
            job.leave_device_to_workers()
        job.prepare(self.cancel, self.status)
        record = job.record() | ({"request": self.request.to_dict()} if self.request else {})
        return plans.make_plan(job, record)

    def _announce(self) -> None:
        noise = describe_noise(self.job.noise, self.metadata.channel_names)
        for line in (*describe_cameras(self.job.cameras), *noise):
            self.status(line)
        if self.job.time_would_help(self.cancel):
            both = "zt" if "Z" in self.job.axes and self.job.settings.neighbor_axes else "t"
            self.status(f"Note: {TIME_WOULD_HELP} Add --neighbors {both}.")
        if self.remote is None:
            self.status(f"Device: {self.job.device.name} ({self.job.device.reason})")

    def _fill(self, writer: Any, tiles: list[Tile], workers_write: bool) -> None:
        if self.remote is None:
            with closing(self.job.run(tiles, self.progress, self.cancel, self.status)) as blocks:
                for tile, block in blocks:
                    self.stage.check_held()
                    writer.write(tile.write, block)
            return
        results = self.remote.denoise(self.job, tiles, writer.write if workers_write else None)
        for done, (tile, returned) in enumerate(results, 1):
            self.stage.check_held()
            if returned is not None:
                writer.write(tile.write, returned)
            self.progress(done, len(tiles))

    def _judge(self, writer: Any) -> list[dict[str, Any]]:
        """The verdicts on what was written. This is brief, so a stop does not cost the result."""
        job = self.job
        return verdict.to_entry(review(job, measuring(job), writer.read, threading.Event()))

    def _map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        if self.remote is None:
            return map(function, self._until_cancelled(items))
        return self.remote.cluster.map(function, items)

    def _until_cancelled(self, items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            if self.cancel.is_set():
                raise Cancelled
            yield item
