"""The three things that the dock runs: layers, a batch of files, and a noise estimate."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from napari.layers import Image, Layer

from napari_nlridge.io.batch.run import Batch, Outcome, Progress, Summary, run_batch
from napari_nlridge.io.batch.shared_noise import typical_noise
from napari_nlridge.io.reading.dispatch import read_record
from napari_nlridge.io.settings_file import load_noise
from napari_nlridge.io.sizes import describe_size
from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget.forms.controls import Tone
from napari_nlridge.widget.forms.progress import RunBar
from napari_nlridge.widget.layers.geometry import full_resolution
from napari_nlridge.widget.layers.result import LayerResult
from napari_nlridge.widget.work.thread import Link

Models = tuple[NoiseModel, ...]

_WORKING_BYTES = 500e6  # kept free for the tile being computed


class TooLarge(ValueError):
    """The results would not fit in memory."""


class LayersRun:
    def __init__(self, results: list[LayerResult]) -> None:
        needed = sum(result.bytes_in_memory for result in results)
        free = psutil.virtual_memory().available
        if needed > max(free - _WORKING_BYTES, free / 4):
            raise TooLarge(
                f"The result needs {describe_size(needed)} of memory, and {describe_size(free)} is "
                "free. Under “Output and device”, send it to an OME-Zarr on disk; or denoise "
                "one plane or a drawn region."
            )
        self.results = results

    def needs(self, layer: Layer) -> bool:
        """Whether deleting `layer` leaves the run without its purpose."""
        unfinished = (result for result in self.results if result.findings is None)
        return any(layer is result.source or layer is result.layer for result in unfinished)

    def work(self, link: Link, bar: RunBar) -> None:
        everything, before = sum(result.pixels for result in self.results), 0

        def progress(start: int, pixels: int, done: int, total: int) -> None:
            link.post(bar.advance, (start + pixels * done / total) / everything)

        for result in self.results:
            status = partial(link.post, bar.report)
            result.compute(link, partial(progress, before, result.pixels), status)
            before += result.pixels

    def conclude(self, bar: RunBar) -> tuple[str, Tone]:
        return f"Done in {bar.elapsed()}.", "quiet"

    def clean_up(self) -> None:
        for result in self.results:
            result.discard_unfinished()


class BatchRun:
    def __init__(self, batch: Batch, log: Callable[[str], None]) -> None:
        self.batch, self._log = batch, log
        self.records: list[dict[str, Any]] = []
        self._summary = Summary((), cancelled=False)

    def work(self, link: Link, bar: RunBar) -> None:
        def progress(at: Progress) -> None:
            share = at.done / max(at.total, 1)
            link.post(bar.advance, at.fraction)
            link.post(bar.report, f"Image {at.index + 1} of {at.count}, {share:.0%}: {at.name}")

        def report(outcome: Outcome) -> None:
            link.post(self._log, outcome.describe() if outcome.detail else f"Done: {outcome.name}")
            if outcome.state == "done" and outcome.output:
                self.records += filter(None, [read_record(outcome.output)])

        def status(text: str) -> None:
            link.post(bar.report, text)
            link.post(self._log, text)

        self._summary = run_batch(
            self.batch, progress=progress, status=status, report=report, cancel=link.cancel
        )

    def conclude(self, bar: RunBar) -> tuple[str, Tone]:
        summary = self._summary
        self._log(summary.describe())  # the failures once more, where they are seen
        counts = ", ".join(f"{summary.count(s)} {s}" for s in ("done", "skipped", "failed"))
        if summary.cancelled:
            return f"Cancelled: {counts}. Press Denoise to go on from here.", "quiet"
        return f"{counts} in {bar.elapsed()}.", "good" if summary.ok else "error"

    def clean_up(self) -> None:
        """Nothing to do: a file takes its name only when it is complete."""


class EstimateRun:
    def __init__(self, estimate: Callable[[Link], Models], use: Callable[[Models], None]) -> None:
        self._estimate, self._use = estimate, use
        self._models: Models = ()

    def work(self, link: Link, bar: RunBar) -> None:
        link.post(bar.report, "Estimating noise")
        self._models = self._estimate(link)

    def conclude(self, bar: RunBar) -> tuple[str, Tone]:
        self._use(self._models)
        return "", "quiet"

    def clean_up(self) -> None:
        """Nothing to do."""


def estimate_layer(
    layer: Image, kind: str, axes: str, use: Callable[[Models], None]
) -> EstimateRun:
    job = Job(full_resolution(layer), Settings(noise=kind, axes=axes))
    return EstimateRun(lambda link: job.estimate(link.cancel), use)


def estimate_file(path: Path, use: Callable[[Models], None]) -> EstimateRun:
    """The noise of another image, or a model that `nlridge estimate --json` wrote."""

    def estimate(link: Link) -> Models:
        if path.suffix.lower() not in (".json", ".txt"):
            return typical_noise([(path, 0)], Settings(), link.cancel)
        stored = load_noise(path)
        return stored if isinstance(stored, tuple) else (stored,)

    return EstimateRun(estimate, use)
