"""Connections to napari's events that are made and broken together."""

from collections.abc import Callable
from typing import Any


class Listening:
    """napari 0.6 cannot disconnect a method of a deleted Qt object, so it is given functions."""

    def __init__(self) -> None:
        self._made: list[tuple[Any, Callable[[Any], None]]] = []

    def to(self, emitter: Any, slot: Callable[[Any], None]) -> None:
        def relay(event: Any) -> None:
            slot(event)

        emitter.connect(relay)
        self._made.append((emitter, relay))

    def stop(self) -> None:
        while self._made:
            emitter, relay = self._made.pop()
            emitter.disconnect(relay)
