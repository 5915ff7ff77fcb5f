"""Run a job into a file."""

from __future__ import annotations

import json
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlridge import late
from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.ome_xml import PIXEL_TYPES
from napari_nlridge.io.reading.dispatch import missing_package
from napari_nlridge.io.wording import describe_noise
from napari_nlridge.io.writing.layout import Layout
from napari_nlridge.io.writing.staging import check_destination, check_room, staged
from napari_nlridge.io.writing.suffixes import FORMATS, split_name
from napari_nlridge.io.writing.tiff_writer import IMAGEJ_TYPES, TiffWriter, tiff_layout
from napari_nlridge.noise.model import NoiseModel

if TYPE_CHECKING:
    from napari_nlridge.io.batch.cluster import Remote
    from napari_nlridge.pipeline.job import Job
    from napari_nlridge.pipeline.tiles import Tile

__all__ = ["FORMATS", "write_job"]

_PLAN_VERSION = 1


def write_job(
    job: Job,
    path: str | Path,
    metadata: Metadata | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    cancel: threading.Event | None = None,
    status: Callable[[str], None] | None = None,
    request: dict[str, Any] | None = None,
    remote: Remote | None = None,
) -> None:
    """Denoise into the format that `path` names. Nothing is at `path` until it is complete.

    `request` identifies the input and the settings. It goes into the record, and lets an
    interrupted OME-Zarr be continued. `remote` hands the tiles to a cluster.
    """
    path = Path(path).absolute()
    stem, _, form = split_name(path.name)
    if form is None:
        raise ValueError(f"Cannot write {path.name}: end the name in .tif, .ome.tif or .ome.zarr.")
    if form != "ome.zarr" and np.dtype(job.dtype).name not in PIXEL_TYPES:
        raise ValueError(f"TIFF cannot hold {job.dtype}. Save as float32, or as .ome.zarr.")
    check_destination(path, overwrite)
    metadata = metadata or Metadata()
    run = _Run(
        job,
        replace(metadata, name=metadata.name or stem),
        request,
        remote,
        progress or (lambda done, total: None),
        cancel or threading.Event(),
        status or (lambda text: None),
    )
    key = json.dumps([request, job.settings.to_dict()["noise"]], sort_keys=True)
    with staged(path, key, overwrite, keep=form == "ome.zarr" and request is not None) as work:
        if form == "ome.zarr":
            run.to_zarr(work)
        else:
            run.to_tiff(work, imagej=form == "tif")


@dataclass
class _Run:
    job: Job
    metadata: Metadata
    request: dict[str, Any] | None
    remote: Remote | None
    progress: Callable[[int, int], None]
    cancel: threading.Event
    status: Callable[[str], None]

    def to_tiff(self, path: Path, imagej: bool) -> None:
        dtype = np.dtype(self.job.dtype)
        if imagej and dtype.name not in IMAGEJ_TYPES:
            self.status(f"ImageJ's TIFF cannot hold {dtype}, so the file will be OME-TIFF inside.")
            imagej = False
        check_room(path.parent, math.prod(self.job.shape) * dtype.itemsize)
        layout = tiff_layout(self.job.axes, self.job.shape, dtype, imagej)
        metadata = replace(self._fit(layout), record=self._prepare())
        writer = TiffWriter(path, layout, dtype, metadata, imagej)
        self._fill(writer, self.job.tiles(), workers_write=False)
        writer.finish()

    def to_zarr(self, path: Path) -> None:
        try:
            zarr_writer = late.zarr_writer
        except ImportError as error:
            raise ValueError(missing_package("Writing OME-Zarr", error)) from error
        dtype = np.dtype(self.job.dtype)
        # Half, since it is compressed. If the disk fills after all, the work is kept.
        check_room(path.parent, math.prod(self.job.shape) * dtype.itemsize / 2)
        layout = Layout(self.job.axes, self.job.shape, zarr_writer.ORDER)
        metadata = self._fit(layout)
        plan = path.with_name("plan.json")
        resumed = plan.exists()
        if resumed:
            record = self._take_up(json.loads(plan.read_text("ascii")))
        else:
            record = self._prepare()
            draft = plan.with_suffix(".draft")
            stored = {"version": _PLAN_VERSION, "record": record, "tile": self.job.tile_shape}
            draft.write_text(json.dumps(stored), "ascii")
            draft.replace(plan)
        writer = zarr_writer.ZarrWriter(path, layout, dtype, self.job.tile_shape)
        tiles = every = self.job.tiles()
        if resumed:
            tiles = [tile for tile in self._until_cancelled(every) if not writer.holds(tile.write)]
            self.status(f"Continuing: {len(every) - len(tiles)} of {len(every)} tiles were done")
        self._fill(writer, tiles, workers_write=True)
        self.status("Building the pyramid")
        writer.finish(replace(metadata, record=record), self._map)

    def _fit(self, layout: Layout) -> Metadata:
        if "Q" in layout.axes:
            self.status("The format has no place for further axes (Q), so they are stored as time.")
        if "S" in layout.axes and "S" not in layout.order:
            self.status("The colour samples are stored as channels.")
        return layout.fit(self.metadata)

    def _prepare(self) -> dict[str, Any]:
        """Settle the noise, tell the user, and return the record of the run."""
        if not self.job.noise:
            self.status("Estimating noise")
        self.job.prepare(self.cancel)
        for line in describe_noise(self.job.noise, self.metadata.channel_names):
            self.status(line)
        record = self.job.record() | ({"request": self.request} if self.request else {})
        if self.remote is not None:
            return record | {"device": "cluster"}
        self.status(f"Device: {self.job.device.name} ({self.job.device.reason})")
        return record

    def _take_up(self, plan: dict[str, Any]) -> dict[str, Any]:
        """Go on with the first attempt's tiles and noise, which another machine might not pick."""
        if plan["version"] != _PLAN_VERSION:
            raise ValueError(
                "A newer release began this result. Upgrade napari-nlridge to finish it, or delete "
                "its .partial folder to start again."
            )
        noise = tuple(map(NoiseModel.from_dict, plan["record"]["noise"]))
        edge = max(plan["tile"][self.job.axes.index(axis)] for axis in "YX")
        settings = replace(self.job.settings, noise=noise, sigma=None)
        if list(self.job.tile_shape) != plan["tile"]:
            settings = replace(settings, tile=edge)
        self.job = self.job.with_settings(settings)
        self._prepare()
        return plan["record"]

    def _fill(self, writer: Any, tiles: list[Tile], workers_write: bool) -> None:
        if self.remote is None:
            for tile, block in self.job.run(tiles, self.progress, self.cancel, self.status):
                writer.write(tile.write, block)
            return
        results = self.remote.denoise(self.job, tiles, writer.write if workers_write else None)
        for done, (tile, returned) in enumerate(results, 1):
            if returned is not None:
                writer.write(tile.write, returned)
            self.progress(done, len(tiles))

    def _map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        if self.remote is None:
            return map(function, self._until_cancelled(items))
        return self.remote.cluster.map(function, items)

    def _until_cancelled(self, items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            if self.cancel.is_set():
                raise Cancelled
            yield item
