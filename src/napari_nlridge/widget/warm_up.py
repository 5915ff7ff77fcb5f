"""Loading torch and the kernels in the background, as soon as the dock has opened."""

import threading

from qtpy.QtCore import QObject, QTimer, Signal

from napari_nlridge.core.method import Cancelled
from napari_nlridge.pipeline.job import warm_up
from napari_nlridge.widget.task import Link, Task

_DELAY_MS = 100  # lets the dock be drawn first


class WarmUp(QObject):
    said = Signal(str)
    finished = Signal(list, object)  # the devices' names, and the automatic choice
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.over = threading.Event()
        self.doing = "Loading PyTorch"
        self._task = Task(self)
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(self._start)
        timer.start(_DELAY_MS)

    def wait(self, link: Link) -> None:
        """Hold other work back. An import cannot be interrupted, but waiting for it can."""
        while not self.over.wait(0.05):
            if link.cancel.is_set():
                raise Cancelled

    def _start(self) -> None:
        self._task.start(self._work, lambda found: self.finished.emit(*found), self.failed.emit)

    def _work(self, link: Link) -> tuple[list[str], object]:
        try:
            from napari_nlridge.pipeline.devices import available_devices, choose_device

            warm_up(lambda text: link.post(self._say, text))
            return available_devices(), choose_device("auto")
        finally:
            self.over.set()

    def _say(self, text: str) -> None:
        self.doing = text
        self.said.emit(text)
