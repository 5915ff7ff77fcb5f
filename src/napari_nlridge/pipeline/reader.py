"""Reading an image for many threads. Open files seldom bear two readers, so they take turns."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge import threads
from napari_nlridge.pipeline.tiles import Box
from napari_nlridge.threads.turns import POLL_SECONDS, wait_until


class Reader:
    def __init__(self, image: Any) -> None:
        self._image, self._turn = image, threading.Lock()

    def blocks(self, boxes: Sequence[Box], cancel: threading.Event | None) -> list[NDArray[Any]]:
        blocks = []
        # The core is lent, because a lazy image may itself be a result that needs one.
        with threads.waiting(), self._turn:
            for box in boxes:
                threads.check(cancel)
                blocks.append(np.asarray(self._image[box]))
        return blocks

    @contextmanager
    def ahead(
        self, boxes: Sequence[Box], cancel: threading.Event | None
    ) -> Iterator[Callable[[int], NDArray[Any]]]:
        """A function that gives each box once, by its number, while the next is being read."""
        if type(self._image) is np.ndarray:  # in memory, unlike a memmap
            yield lambda number: self._image[boxes[number]]
            return
        reads: list[Future[list[NDArray[Any]]]] = []
        asking, thread = threading.Lock(), ThreadPoolExecutor(1)

        def read(number: int) -> NDArray[Any]:
            with asking:
                for box in boxes[len(reads) : number + 2]:
                    reads.append(thread.submit(self.blocks, [box], cancel))
            wait_until(lambda: not wait([reads[number]], POLL_SECONDS).not_done, cancel)
            return reads[number].result().pop()

        try:
            yield read
        finally:
            thread.shutdown(cancel_futures=True)
