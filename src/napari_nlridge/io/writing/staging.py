"""A result is built in a folder beside its destination, and moved there only when complete."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from napari_nlridge.io.reading.dispatch import is_zarr

SUFFIX = ".partial"
_LONGEST_NAME = 255  # bytes


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse to replace anything unasked, and ever to replace a folder of other things."""
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder that holds other things. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Choose another name, or allow overwriting (--overwrite)."
        )


def check_room(folder: Path, nbytes: float) -> None:
    """Refuse a result that the disk cannot hold, counting what is already staged in `folder`."""
    staged = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    free = shutil.disk_usage(folder).free
    if nbytes - staged > free:
        raise OSError(
            errno.ENOSPC,
            f"The result needs at least {(nbytes - staged) / 1e9:,.3g} GB, but the disk of "
            f"{folder.parent} has {free / 1e9:,.3g} GB free",
        )


@contextlib.contextmanager
def staged(path: Path, key: str, overwrite: bool, keep: bool) -> Iterator[Path]:
    """Give a place to build `path`, and move it into place if the block ends well.

    Work that was left under the same `key` is still there; any other is cleared away. With `keep`,
    work survives an error, for the next attempt.
    """
    name = path.name
    if len(os.fsencode(name + SUFFIX)) > _LONGEST_NAME:
        name = _digest(name)
    folder = path.with_name(name + SUFFIX)
    folder.mkdir(parents=True, exist_ok=True)
    work, old, lock = folder / f"work-{_digest(key)}", folder / "work-replaced", folder / "lock"
    with _locked(lock, path):
        for stale in set(folder.glob("work-*")) - ({work} if keep else set()):
            _remove(stale)
        try:
            work.mkdir(exist_ok=True)
            yield work / "result"
            check_destination(path, overwrite)
            if os.path.lexists(path) and (path.is_dir() or (work / "result").is_dir()):
                path.rename(old)  # only a file can replace a file in one step
            (work / "result").replace(path)
            keep = False
        except BaseException:
            if os.path.lexists(old) and not os.path.lexists(path):
                old.rename(path)
            raise
        finally:
            _remove(old)
            if not (keep and any(work.iterdir())):
                _remove(work)


@contextlib.contextmanager
def _locked(file: Path, path: Path) -> Iterator[None]:
    lock = FileLock(file, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise FileExistsError(f"Another run is writing {path}. Let it finish first.") from None
    except NotImplementedError:
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            file.unlink(missing_ok=True)
            file.parent.rmdir()


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
