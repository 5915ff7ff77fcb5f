"""Messages, progress bars and Ctrl-C in a terminal."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from tqdm import tqdm

from napari_nlridge.io.summary import Progress

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_LOG_INTERVAL = 30  # seconds between updates where the bar cannot redraw itself


def printable(text: str, stream: TextIO) -> str:
    """`text` with escapes for control characters and for whatever the stream cannot encode."""
    shown = "".join(x if x.isprintable() else ascii(x)[1:-1] for x in text)
    encoding = stream.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def tell(text: str, stream: TextIO | None = None) -> None:
    """Print above any bars; to standard error unless told otherwise."""
    stream = stream or sys.stderr
    for line in text.split("\n"):
        tqdm.write(printable(line, stream), stream)
    stream.flush()


class Bars:
    """One bar for the current image, and one for the batch if there are several images."""

    def __init__(self) -> None:
        self._image: Any = None
        self._batch: Any = None
        self._index = -1

    def show(self, progress: Progress) -> None:
        if progress.count > 1 and self._batch is None:
            self._batch = _bar("All")
        if progress.done and progress.index != self._index:
            self.end_image()
            self._index = progress.index
            self._image = _bar(printable(progress.name, sys.stderr)[-40:])
        if self._image is not None:
            self._image.update(progress.done / progress.total - self._image.n)
        if self._batch is not None:
            self._batch.set_description_str(
                f"Image {progress.index + 1} of {progress.count}", False
            )
            self._batch.update(progress.fraction - self._batch.n)

    def end_image(self) -> None:
        if self._image is not None:
            self._image.close()
        self._image = None

    def close(self) -> None:
        self.end_image()
        if self._batch is not None:
            self._batch.close()


def _bar(label: str) -> Any:
    live = sys.stderr.isatty()
    interval = 0.1 if live else _LOG_INTERVAL
    # A hair above 1, so that rounding never carries the sum of the steps past the end.
    return tqdm(
        total=1 + 1e-9,
        desc=label,
        bar_format=_BAR,
        leave=not live,
        position=None if live else 0,
        miniters=0,
        mininterval=interval,
        maxinterval=2 * _LOG_INTERVAL,
        smoothing=0,
    )


@contextmanager
def cancel_on_signals() -> Iterator[threading.Event]:
    """Ctrl-C, or a job scheduler's SIGTERM, sets the event; a second one stops at once."""
    cancel = threading.Event()

    def stop(*_: Any) -> None:
        if cancel.is_set():
            raise KeyboardInterrupt
        cancel.set()

    in_main = threading.current_thread() is threading.main_thread()
    previous = {x: signal.signal(x, stop) for x in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield cancel
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
