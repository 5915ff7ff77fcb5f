"""Work on a background thread, with its messages delivered on the GUI thread.

napari's workers do not serve here: the generator kind swallows RuntimeError (which torch raises
when out of memory) and stops only between tiles, and both kinds call back into widgets that a
closed viewer has deleted. This thread never touches Qt. It fills a queue, which a timer empties.
"""

import atexit
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from qtpy.QtCore import QObject, QTimer

T = TypeVar("T")

THREAD_NAME = "nlridge-dock"
_STACK_BYTES = 16 << 20  # macOS's default of 512 kB has crashed OpenBLAS
_POLL_MS = 25


class Link:
    """What the work holds: the request to stop, and a way to call the GUI."""

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self.calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        """Have the GUI thread call `function` soon. Calls keep their order."""
        self.calls.put(partial(function, *arguments))


_alive: dict[threading.Thread, Link] = {}


@atexit.register
def stop_all() -> None:
    """Cancel all work and wait for it: Python must not shut down under a running kernel."""
    running = list(_alive.items())
    for _, link in running:
        link.cancel.set()
    for thread, _ in running:
        thread.join()


class Task(QObject):
    """Runs one piece of work at a time."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._link: Link | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._deliver)

    @property
    def running(self) -> bool:
        return self._link is not None

    def start(
        self,
        work: Callable[[Link], T],
        returned: Callable[[T], None],
        raised: Callable[[BaseException], None],
    ) -> None:
        """Call `work` on a new thread, then either `returned` or `raised` on the GUI thread."""
        link = self._link = Link()

        def run() -> None:
            try:
                link.post(self._end, returned, work(link))
            except BaseException as error:  # whatever it is, the dock must hear of it
                link.post(self._end, raised, error)
            finally:
                del _alive[thread]

        thread = threading.Thread(target=run, name=THREAD_NAME, daemon=True)
        _alive[thread] = link
        usual = threading.stack_size(_STACK_BYTES)
        try:
            thread.start()
        finally:
            threading.stack_size(usual)
        self._timer.start()

    def cancel(self) -> None:
        """Ask the work to stop. It still ends by `returned` or `raised`.

        This touches no Qt object, so it may be called while they are being deleted.
        """
        if self._link is not None:
            self._link.cancel.set()

    def _deliver(self) -> None:
        """Make the waiting calls, leaving some for later if the window needs its turn."""
        link, deadline = self._link, time.monotonic() + _POLL_MS / 1000
        while link is not None and not link.calls.empty() and time.monotonic() < deadline:
            link.calls.get()()

    def _end(self, callback: Callable[[Any], None], outcome: Any) -> None:
        self._timer.stop()
        self._link = None
        callback(outcome)
