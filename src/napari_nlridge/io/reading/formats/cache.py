"""Decode each compressed block once, although many tiles need a part of it."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_MEMORY_BYTES = 16 * 2**20
_DISK_BYTES = 2 * 2**30


class BlockCache:
    """The latest blocks stay in memory, and earlier ones in a nameless temporary file.

    A tile of a z-stack cuts through some twenty planes, which would not fit in a bounded memory.
    Decoding happens under a lock, so `decode` may use a shared file handle.
    """

    def __init__(self) -> None:
        self._recent: OrderedDict[Hashable, NDArray[Any]] = OrderedDict()
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._spilled: dict[Hashable, tuple[int, tuple[int, ...], np.dtype[Any]]] = {}
        self._end = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        with self._lock:
            if key not in self._recent:
                self._recent[key] = self._fetch(key) if key in self._spilled else decode()
                self._bytes += self._recent[key].nbytes
            self._recent.move_to_end(key)
            while self._bytes > _MEMORY_BYTES and len(self._recent) > 1:
                old_key, old = self._recent.popitem(last=False)
                self._bytes -= old.nbytes
                if old_key not in self._spilled:
                    with contextlib.suppress(OSError):  # with no room, it is just decoded again
                        self._spill(old_key, old)
            return self._recent[key]

    def _spill(self, key: Hashable, block: NDArray[Any]) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115, closed with the cache
            weakref.finalize(self, self._file.close)
            self._room = min(_DISK_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 8)
        if block.nbytes > self._room:
            return
        if self._end + block.nbytes > self._room:
            self._spilled, self._end = {}, 0
        self._file.seek(self._end)
        if self._file.write(np.ascontiguousarray(block).data) == block.nbytes:
            self._spilled[key] = (self._end, block.shape, block.dtype)
            self._end += block.nbytes

    def _fetch(self, key: Hashable) -> NDArray[Any]:
        assert self._file is not None
        offset, shape, dtype = self._spilled[key]
        self._file.seek(offset)
        data = self._file.read(int(np.prod(shape)) * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(shape)
