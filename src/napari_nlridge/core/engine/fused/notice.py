"""Telling the user that kernels are being compiled, which they are only when no cache has them."""

from collections.abc import Callable
from typing import Any

from numba.core import event


class CompileNotice(event.Listener):
    """Calls `begun` once, if one of this package's kernels is compiled inside its `with` block."""

    def __init__(self, begun: Callable[[], object], over: Callable[[], object]) -> None:
        self._begun, self._over = begun, over
        self._told = self._ended = False

    def end(self) -> None:
        """Call `over` once, after `begun`."""
        if self._told and not self._ended:
            self._ended = True
            self._over()

    def __enter__(self) -> None:
        event.register("numba:compile", self)

    def __exit__(self, *error: object) -> None:
        event.unregister("numba:compile", self)

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__
        if not self._told and module.startswith("napari_nlridge."):
            self._told = True
            self._begun()

    def on_end(self, event: Any) -> None:
        pass
