"""Denoise many files: the one code path behind the command and the dock's Batch tab."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_nlridge import late, threads
from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.io.batch.in_turn import InTurn
from napari_nlridge.io.batch.inputs import find_inputs
from napari_nlridge.io.batch.open_inputs import OpenInputs
from napari_nlridge.io.batch.outputs import Guard, Item, file_outputs, folder_outputs, names_a_file
from napari_nlridge.io.batch.shared_noise import typical_noise
from napari_nlridge.io.batch.summary import Outcome, Progress, State, Summary, explain
from napari_nlridge.io.reading.dispatch import missing_package, open_images, read_record
from napari_nlridge.io.reading.source import Source
from napari_nlridge.io.wording import describe_source
from napari_nlridge.io.writing.plan import by_this_release
from napari_nlridge.io.writing.request import Request, stamps_of
from napari_nlridge.io.writing.staging import Stage, check_destination
from napari_nlridge.io.writing.suffixes import FORMATS
from napari_nlridge.io.writing.write import write_job
from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.axes import may_be_time
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.pipeline.tiles import images_at_once

if TYPE_CHECKING:
    from napari_nlridge.io.batch.cluster import Cluster

__all__ = ["Batch", "Outcome", "Progress", "Summary", "list_images", "run_batch"]

_UNFINISHED = ".nlridge-unfinished"


@dataclass(frozen=True)
class Batch:
    """What to denoise, how, and where to put it.

    `inputs` are files, folders and patterns. `output` is a folder, or a file name for one input.
    `format` "auto" keeps each input's own where it can be written, and else writes OME-TIFF.
    `series` reads each folder as one series of numbered planes. `shared_noise` uses one noise
    model for all. `scheduler` is a Dask cluster's address; `workers` starts a local cluster.
    `scene` picks one scene of each file, from 1. `stacks` says whether the planes of a file that
    does not label them are "depth" or "time". `dataset` names the array in HDF5 inputs and results.
    """

    inputs: Sequence[str | Path]
    output: str | Path
    settings: Settings = field(default_factory=Settings)
    format: str = "auto"
    recursive: bool = False
    series: bool = False
    shared_noise: bool = False
    overwrite: bool = False
    scheduler: str | None = None
    workers: int | None = None
    scene: int | None = None
    stacks: str | None = None
    dataset: str | None = None

    def __post_init__(self) -> None:
        if self.format not in ("auto", *FORMATS):
            raise ValueError(f"format must be auto, {', '.join(FORMATS)}; not {self.format!r}.")
        if self.workers is not None and (self.workers < 1 or self.scheduler):
            raise ValueError("workers must be 1 or more, and cannot go with a scheduler.")
        if isinstance(self.inputs, str) or not all(map(str, (*self.inputs, self.output))):
            raise ValueError("Give a list of inputs and an output; none may be blank.")

    def axes_for(self, item: Item) -> str | None:
        """The axes that the user has given this image, in one way or the other."""
        if self.stacks and item.guessed and may_be_time(item.axes, item.shape):
            return self.settings.axes or item.axes.replace("Z", "ZT"[self.stacks == "time"])
        return self.settings.axes


def list_images(batch: Batch, cancel: threading.Event) -> tuple[list[Item], list[Outcome]]:
    """The images that a batch would take, and the inputs that cannot be opened."""
    runner = _Runner(batch, lambda _: None, lambda _: None, lambda _: None, cancel)
    return runner.survey(Path(batch.output).expanduser().absolute())[0], runner.outcomes


def run_batch(
    batch: Batch,
    *,
    progress: Callable[[Progress], None] | None = None,
    status: Callable[[str], None] | None = None,
    report: Callable[[Outcome], None] | None = None,
    cancel: threading.Event | None = None,
) -> Summary:
    """Denoise every image. One that fails is reported, and the rest go on.

    Raises ValueError or OSError only if the batch as a whole cannot start.
    """
    runner = _Runner(
        batch,
        progress or (lambda _: None),
        status or (lambda _: None),
        report or (lambda _: None),
        cancel or threading.Event(),
    )
    try:
        with runner.resources:
            runner.run()
    except Cancelled:
        return Summary(tuple(runner.outcomes), cancelled=True)
    return Summary(tuple(runner.outcomes), cancelled=False)


@dataclass
class _Runner:
    batch: Batch
    progress: Callable[[Progress], None]
    status: Callable[[str], None]
    report: Callable[[Outcome], None]
    cancel: threading.Event
    outcomes: list[Outcome] = field(default_factory=list)
    resources: ExitStack = field(default_factory=ExitStack)
    cluster: Cluster | None = None

    def run(self) -> None:
        batch, output = self.batch, Path(self.batch.output).expanduser().absolute()
        one_file = names_a_file(output, batch.format)
        items, guard = self.survey(output)
        if one_file and len({item.path for item in items}) > 1:
            raise ValueError(f"Several inputs cannot all go to {output.name}. Name a folder.")
        outputs = (
            file_outputs(items, output) if one_file else folder_outputs(items, output, batch.format)
        )
        # Overwriting redoes even what looks finished, unless it is resuming its own work.
        marker = (output.parent if one_file else output) / _UNFINISHED
        redo = batch.overwrite and not (len(items) > 1 and marker.exists())
        pending, earlier = self._skip_finished(list(zip(items, outputs, strict=True)), guard, redo)
        if pending:
            settings = self._settings(items, earlier)
            self._connect()
            if batch.overwrite and len(items) > 1:
                marker.parent.mkdir(parents=True, exist_ok=True)
                marker.touch()
            self._denoise_all(pending, settings)
        if len(items) > 1 and not any(x.state == "failed" and x.output for x in self.outcomes):
            with suppress(OSError):
                marker.unlink()

    def survey(self, output: Path) -> tuple[list[Item], Guard]:
        """Read every header, so that bad files are named before any long work starts."""
        inputs = find_inputs(self.batch.inputs, output, self.batch.recursive, self.batch.series)
        if not inputs.found:
            causes = [f"{name}: {problem}" for name, problem in inputs.problems.items()]
            raise ValueError(" ".join(["No images were found.", *causes]))
        if inputs.ignored:
            kinds = sorted({path.suffix.lower() or path.name for path in inputs.ignored})
            self.status(f"Leaving out files of other types: {', '.join(kinds)}")
        if inputs.thumbnails:
            self.status(f"Leaving out {len(inputs.thumbnails):,} thumbnail(s)")
        for name, problem in inputs.problems.items():
            self._end(name, None, "failed", problem)
        items: list[Item] = []
        covered: set[Path] = set()
        made_from: dict[Path, str | None] = {}
        for path, root in inputs.found.items():
            self._check_cancel()
            if path.resolve() in covered:  # another file of a multi-file set
                continue
            try:
                with open_images(path, self.batch.dataset) as sources:
                    items += [Item.of(path, root, sources, i) for i in self._scenes(sources)]
            except (OSError, ValueError) as error:
                self._end(str(path.relative_to(root)), None, "failed", explain(error))
                continue
            covered |= {file.resolve() for source in sources for file in source.files}
            if all(source.metadata.record for source in sources):
                made_from[path] = (sources[0].metadata.record or {}).get("request", {}).get("input")
        # An earlier run's results may lie among the inputs. Only this run's own may be replaced.
        originals = {path.name for path in inputs.found if path not in made_from}
        copies = {path for path, name in made_from.items() if name in originals}
        own = {path for path in copies if path.resolve().is_relative_to(output.resolve())}
        others = (made_from.keys() & inputs.swept | copies - inputs.named) - own
        if others:
            self.status(
                f"Leaving out {len(others):,} earlier result(s), such as {min(others).name}. To "
                "denoise one again, name it."
            )
        guard = Guard((covered | set(inputs.found)) - own - {x.resolve() for x in own})
        return [item for item in items if item.path not in own and item.path not in others], guard

    def _scenes(self, sources: list[Source]) -> Sequence[int]:
        if (scene := self.batch.scene) is None:
            return range(len(sources))
        if not 1 <= scene <= len(sources):
            raise ValueError(f"There is no scene {scene}. Choose one from 1 to {len(sources)}.")
        return [scene - 1]

    def _skip_finished(
        self, tasks: list[tuple[Item, Path]], guard: Guard, redo: bool
    ) -> tuple[list[tuple[Item, Path]], dict[str, Any] | None]:
        """The tasks that are left, and the record of one that was already done or begun."""
        pending, earlier, begun = [], None, None
        for item, output in tasks:
            self._check_cancel()
            try:
                guard.check(output)
                request, staged = self._request(item), (Stage(output).plan() or {}).get("record")
                staged = staged if request.made(staged) else None
                # What is staged was to replace the output, though their requests are the same.
                record = None if redo or (staged and self.batch.overwrite) else read_record(output)
                if record and request.made(record):
                    earlier = record
                    maker = "" if by_this_release(record) else f" (made by {record['program']})"
                    self._end(
                        item.name, output, "skipped", f"{output} has the same settings{maker}"
                    )
                else:
                    check_destination(output, self.batch.overwrite)
                    pending.append((item, output))
                    begun = staged if staged and by_this_release(staged) else begun
            except (OSError, ValueError) as error:
                self._end(item.name, output, "failed", explain(error))
        return pending, earlier or begun

    def _settings(self, items: list[Item], earlier: dict[str, Any] | None) -> Settings:
        settings = self.batch.settings
        if not self.batch.shared_noise or settings.sigma or not isinstance(settings.noise, str):
            return settings
        if earlier:  # files added since must be treated like those that are done
            return replace(settings, noise=tuple(map(NoiseModel.from_dict, earlier["noise"])))
        self.status("Estimating one noise model for all files")
        images = [(item.path, item.scene) for item in items]
        return replace(
            settings, noise=typical_noise(images, settings, self.cancel, self.batch.dataset)
        )

    def _connect(self) -> None:
        if self.batch.scheduler or self.batch.workers:
            try:
                connect = late.cluster.connect
            except ImportError as error:
                raise ValueError(missing_package("A cluster", error)) from error
            where = (self.batch.scheduler, self.batch.workers, self.batch.settings.device)
            self.cluster = self.resources.enter_context(connect(*where, self.status, self.cancel))

    def _denoise_all(self, tasks: list[tuple[Item, Path]], settings: Settings) -> None:
        turns = InTurn([item for item, _ in tasks], self.progress, self.status)
        inputs = self.resources.enter_context(closing(OpenInputs(self.batch.dataset, self.cancel)))
        if tasks and not self.cluster:
            late.torch.get_num_threads()  # once torch is loaded, it says how many cores there are

        def denoise(index: int) -> tuple[State, str] | None:
            """None if it was cancelled. Later images may have been finished all the same."""
            item, output = tasks[index]
            progress = partial(threads.tell, turns.advance, index)
            status = partial(threads.tell, turns.say, index)
            try:
                self._check_cancel()
                progress(0, 1)
                with inputs.scenes(item.path) as scenes:
                    self._denoise(item, scenes[item.scene], output, settings, progress, status)
            except Cancelled:
                return None
            except Exception as error:
                return "failed", explain(error)
            return "done", ""

        def together(index: int) -> int:
            return 1 if self.cluster else images_at_once(tasks[index][0].pixels, threads.count())

        cancelled = False
        for many, run in itertools.groupby(range(len(tasks)), lambda i: together(i) > 1):
            indices = list(run)
            most = min(map(together, indices))
            ends = threads.spread(denoise, indices, most) if many else (denoise(i) for i in indices)
            with closing(ends):
                for index, end in zip(indices, ends, strict=True):
                    if end:
                        self._end(tasks[index][0].name, tasks[index][1], *end)
                    cancelled |= end is None
                    turns.end()
        if cancelled:
            raise Cancelled

    def _denoise(
        self,
        item: Item,
        source: Source,
        output: Path,
        settings: Settings,
        progress: Callable[[int, int], None],
        status: Callable[[str], None],
    ) -> None:
        axes = self.batch.axes_for(item)
        for line in describe_source(item.name, source, axes):
            status(line)
        write_job(
            Job(source, replace(settings, axes=axes or source.metadata.axes)),
            output,
            replace(source.metadata, dataset=self.batch.dataset or source.metadata.dataset),
            overwrite=self.batch.overwrite,
            progress=progress,
            cancel=self.cancel,
            status=status,
            request=self._request(item),
            remote=self.cluster.reading(item.path, item.scene, self.batch.dataset)
            if self.cluster
            else None,
        )

    def _request(self, item: Item) -> Request:
        batch, stamps = self.batch, stamps_of(item.files)
        stamps += ((batch.dataset, 0, 0),) if batch.dataset else ()  # as a file within the file
        # To confirm the guess of depth asks for nothing new.
        axes = batch.axes_for(item) if batch.stacks == "time" else batch.settings.axes
        settings = replace(batch.settings, axes=axes)
        return Request(item.path.name, item.scene + 1, batch.shared_noise, settings, stamps)

    def _check_cancel(self) -> None:
        if self.cancel.is_set():
            raise Cancelled

    def _end(self, name: str, output: Path | None, state: State, detail: str = "") -> None:
        record = read_record(output) if output and state != "failed" else None
        self.outcomes.append(Outcome(name, output, state, detail, record or {}))
        self.report(self.outcomes[-1])
