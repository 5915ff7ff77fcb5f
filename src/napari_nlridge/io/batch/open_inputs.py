"""Inputs that stay open from one scene to the next, since a header may be long."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from napari_nlridge.io.reading.dispatch import open_images
from napari_nlridge.io.reading.source import Source


class OpenInputs:
    """Each open file serves one thread at a time."""

    def __init__(self, dataset: str | None) -> None:
        self._dataset, self._lock = dataset, threading.Lock()
        self._idle: list[tuple[Path, ExitStack, list[Source]]] = []

    @contextmanager
    def scenes(self, path: Path) -> Iterator[list[Source]]:
        with self._lock:  # also because readers silence warnings, which is not safe in threads
            self.close(but=path)
            if self._idle:
                _, file, sources = self._idle.pop()
            else:
                file = ExitStack()
                sources = file.enter_context(open_images(path, self._dataset))
        try:
            yield sources
        finally:
            with self._lock:
                self._idle.append((path, file, sources))

    def close(self, but: Path | None = None) -> None:
        for entry in [x for x in self._idle if x[0] != but]:
            self._idle.remove(entry)
            entry[1].close()
