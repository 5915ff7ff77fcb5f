"""Hand tiles to the workers of a Dask cluster, which read the input themselves."""

from __future__ import annotations

import itertools
import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import distributed
from dask.system import CPU_COUNT

from napari_nlridge import late
from napari_nlridge.core.cancel import Cancelled
from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.io.reading.source import Source
from napari_nlridge.pipeline.tiles import Tile

if TYPE_CHECKING:
    from napari_nlridge.pipeline.job import Job
    from napari_nlridge.pipeline.recipe import Recipe

_TASKS_IN_FLIGHT = 64
_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Cluster:
    client: Any
    status: Callable[[str], None]
    cancel: threading.Event

    def reading(self, path: Path, scene: int, dataset: str | None = None) -> Remote:
        return Remote(self, path, scene, dataset)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """The results in any order. Dask gives the tasks of a lost worker to another."""
        waiting, running, idle = iter(items), set[Any](), False
        try:
            while True:
                if self.client.status != "running":
                    raise ConnectionError("The scheduler went away. Run it again to go on.")
                threads = sum(self.client.nthreads().values())
                if not threads and not idle:
                    self.status("Waiting for workers")
                idle = not threads
                room = max(0, max(_TASKS_IN_FLIGHT, 4 * threads) - len(running))
                for item in itertools.islice(waiting, room):
                    running.add(self.client.submit(partial(function, item), pure=False))
                if not running:
                    return
                if self.cancel.is_set():
                    raise Cancelled
                finished = {future for future in running if future.done()}
                if not finished:
                    self.cancel.wait(_POLL_SECONDS)
                for future in finished:
                    yield future.result()
                    running.remove(future)
        finally:
            if self.client.status == "running":
                self.client.cancel(list(running))


@dataclass(frozen=True)
class Remote:
    """One scene of a file that every worker sees under the same path."""

    cluster: Cluster
    path: Path
    scene: int
    dataset: str | None = None

    def denoise(
        self, job: Job, tiles: list[Tile], write: Callable[..., None] | None
    ) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile with its result; or with None, if the workers are to `write` it."""
        stamp = self.path.stat().st_mtime_ns
        work = partial(_denoise_tile, self.path, stamp, self.dataset, self.scene, write)
        return self.cluster.map(work, ((tile, job.recipe(tile)) for tile in tiles))


@contextmanager
def connect(
    scheduler: str | None,
    workers: int | None,
    device: str,
    status: Callable[[str], None],
    cancel: threading.Event,
) -> Iterator[Cluster]:
    """Join the cluster at `scheduler`, or start one of `workers` processes on this machine."""
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(_local_cluster(workers or 1, device))
        try:
            client = stack.enter_context(distributed.Client(target, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ConnectionError(
                f"No Dask scheduler answers at {scheduler} ({error}). Give the address that it "
                "printed, such as tcp://node1:8786."
            ) from error
        status(f"Device: each worker chooses its own ({len(client.nthreads())} workers so far)")
        yield Cluster(client, status, cancel)


def worker_environments(workers: int, gpus: list[str]) -> list[dict[str, str]]:
    """Each worker's share of the machine: equal cores, and its own GPU if there are several."""
    count = min(workers, len(gpus)) if len(gpus) > 1 else workers
    threads = str(max(1, CPU_COUNT // count))
    share = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), threads)
    pins = [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus] if len(gpus) > 1 else [{}] * count
    return [share | pin for pin in pins[:count]]


@contextmanager
def _local_cluster(workers: int, device: str) -> Iterator[Any]:
    environments = worker_environments(
        workers, _visible_gpus() if device in ("auto", "cuda") else []
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    # A worker is never paused for its memory: a tile's needs are bounded, and cannot be spilled.
    options = {**local, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    # Ctrl-C reaches every process of a terminal; the command shuts its workers down itself.
    options["preload"] = ["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"]
    # Dask would otherwise hold every worker to one thread.
    limits = {
        f"distributed.nanny.pre-spawn-environ.{k}": v
        for k, v in environments[0].items()
        if "THREADS" in k
    }
    with (
        dask.config.set(limits),
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": {**local, "port": 0}},
            workers={
                i: {"cls": distributed.Nanny, "options": {**options, "env": environment}}
                for i, environment in enumerate(environments)
            },
            silence_logs=logging.ERROR,
        ) as cluster,
    ):
        yield cluster


def _visible_gpus() -> list[str]:
    count = sum(name.startswith("cuda") for name in late.devices.available_devices())
    allowed = os.environ.get("CUDA_VISIBLE_DEVICES")  # a job scheduler sets this
    return allowed.split(",")[:count] if allowed else [str(i) for i in range(count)]


class _OpenInput(threading.local):
    """The file that this worker thread read last, since its header may be long."""

    def __init__(self) -> None:
        self._key: tuple[Path, int, str | None] | None = None
        self._files = ExitStack()

    def sources(self, path: Path, stamp: int, dataset: str | None) -> list[Source]:
        if self._key != (path, stamp, dataset):
            self._key = None
            self._files.close()
            self._sources = self._files.enter_context(open_images(path, dataset))
            self._key = (path, stamp, dataset)
        return self._sources


_INPUT = _OpenInput()


def _denoise_tile(
    path: Path,
    stamp: int,
    dataset: str | None,
    scene: int,
    write: Callable[..., None] | None,
    task: tuple[Tile, Recipe],
) -> tuple[Tile, Any]:
    tile, recipe = task
    if not path.exists():
        raise FileNotFoundError(f"A worker cannot see {path}. Use a disk that all machines share.")
    block = recipe.apply(_INPUT.sources(path, stamp, dataset)[scene][tile.read], tile)
    if write is None:
        return tile, block
    write(tile.write, block)
    return tile, None
