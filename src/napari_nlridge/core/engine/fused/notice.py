"""Telling the user that kernels are being compiled, which they are only when no cache has them."""

from collections.abc import Callable
from typing import Any

from numba.core import event


class CompileNotice(event.Listener):
    """Calls `tell` once, if one of this package's kernels is compiled inside its `with` blocks."""

    def __init__(self, tell: Callable[[], object]) -> None:
        self._tell, self.told = tell, False

    def __enter__(self) -> None:
        event.register("numba:compile", self)

    def __exit__(self, *error: object) -> None:
        event.unregister("numba:compile", self)

    def on_start(self, event: Any) -> None:
        if not self.told and event.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.told = True
            self._tell()

    def on_end(self, event: Any) -> None:
        pass
