"""The threads of torch and of BLAS, which say how many cores may be used and must not add more."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import psutil
import threadpoolctl

_CHANGING = threading.RLock()
_THIS_THREAD = threading.local()
_BLAS_LIMIT, _BLAS_USERS = ExitStack(), set[object]()


def allowed_cores() -> int:
    """Torch's limit (OMP_NUM_THREADS, set_num_threads), numba's, or the cores we may use."""
    if torch := _torch():
        with _CHANGING:
            limits = [torch.get_num_threads()]
    else:
        limits = _setting("OMP_NUM_THREADS") or [psutil.cpu_count(logical=False) or 1]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return max(1, min(limits + _setting("NUMBA_NUM_THREADS")))


def confine_torch() -> None:
    """Give torch one thread for the calls that this thread makes, and leave other threads alone."""
    if getattr(_THIS_THREAD, "confined", False) or not (torch := _torch()):
        return
    with _CHANGING:
        usual = torch.get_num_threads()
        torch.set_num_threads(1)
        # That also set what new threads start with. A thread that then ends can undo just that.
        undoing = threading.Thread(target=torch.set_num_threads, args=(usual,))
        undoing.start()
        undoing.join()
    _THIS_THREAD.confined = True


@contextmanager
def confined_blas() -> Iterator[None]:
    """Its limit is the whole process's, so it lasts from the first entry to the last exit."""
    user = object()
    with _CHANGING:
        if not _BLAS_USERS:
            _BLAS_LIMIT.enter_context(_blas().limit(limits=1))
        _BLAS_USERS.add(user)
    try:
        yield
    finally:
        with _CHANGING:
            _BLAS_USERS.discard(user)
            if not _BLAS_USERS:
                _BLAS_LIMIT.close()


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _torch() -> Any:
    """None unless something has imported it. If a thread is still doing so, this waits."""
    return import_module("torch") if sys.modules.get("torch") else None


def _setting(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdigit() else []
