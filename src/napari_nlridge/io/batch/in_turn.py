"""Images that are denoised side by side, reported as if one came after the other."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from napari_nlridge.io.batch.outputs import Item
from napari_nlridge.io.batch.summary import Progress


class InTurn:
    """What a later image has to say waits until those before it have ended."""

    def __init__(
        self,
        items: Sequence[Item],
        progress: Callable[[Progress], None],
        status: Callable[[str], None],
    ) -> None:
        self._items, self._progress, self._status = items, progress, status
        self._pixels, self._finished = sum(item.pixels for item in items), 0
        self._turn, self._fraction = 0, 0.0
        self._steps: dict[int, tuple[int, int]] = {}
        self._began: dict[int, float] = {}
        self._ended: dict[int, float] = {}
        self._lines: dict[int, list[str]] = defaultdict(list)

    def say(self, index: int, text: str) -> None:
        if index == self._turn:
            self._status(text)
        else:
            self._lines[index].append(text)

    def advance(self, index: int, done: int, total: int) -> None:
        self._steps[index] = done, total
        if done:
            self._began.setdefault(index, time.monotonic())
        if done == total:
            self._ended.setdefault(index, time.monotonic())
        if self._turn in self._steps:
            self._show()

    def end(self) -> None:
        """The image whose turn it was has been reported."""
        self._steps.pop(self._turn, None)
        self._finished += self._items[self._turn].pixels
        self._turn += 1
        for text in self._lines.pop(self._turn, []):
            self._status(text)
        if self._turn in self._steps:
            self._show()

    def _show(self) -> None:
        items, steps = self._items, self._steps
        begun = sum(items[i].pixels * done / max(total, 1) for i, (done, total) in steps.items())
        self._fraction = max(self._fraction, (self._finished + begun) / self._pixels)
        turn, until = self._turn, self._ended.get(self._turn, time.monotonic())
        elapsed = until - self._began.get(turn, until)
        self._progress(
            Progress(turn, len(items), items[turn].name, *steps[turn], self._fraction, elapsed)
        )
