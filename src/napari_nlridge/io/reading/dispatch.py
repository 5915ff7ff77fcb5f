"""Open any supported file as lazy images."""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from napari_nlridge.io.reading.source import Source, UnreadableError, blaming

SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".ome"),
    *(".png", ".jpg", ".jpeg", ".bmp", ".zarr", ".nd2", ".czi", ".lif"),
)
_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "picture": (b"\x89PNG", b"\xff\xd8\xff", b"BM"),
    "nikon": (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"),
    "zeiss": (b"ZISRAWFILE",),
    "leica": (b"\x70\0\0\0",),
}


def is_zarr(path: Path) -> bool:
    """Whether `path` is a Zarr store."""
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zarray"))


def missing_package(subject: str, error: ImportError) -> str:
    """What to say when `subject` needs a package of the `all` extra."""
    return (
        f"{subject} needs the package {(error.name or '').partition('.')[0]}. "
        'Install it with: pip install "napari-nlridge[all]"'
    )


@contextmanager
def open_images(path: str | Path) -> Iterator[list[Source]]:
    """The scenes of a file, or of a folder of numbered planes, readable while the context lasts."""
    path = Path(path)
    try:
        reader = importlib.import_module(f"napari_nlridge.io.reading.formats.{_reader_of(path)}")
    except ImportError as error:
        raise UnreadableError(missing_package(f"Reading {path.name}", error)) from error
    with ExitStack() as stack:
        with blaming(path):
            sources = reader.open_scenes(path, stack)
        if not sources:
            raise UnreadableError(f"{path.name} holds no image with two or more dimensions.")
        yield sources


def axes_of(path: str | Path, shape: Sequence[int]) -> str | None:
    """The axes that a file's header gives an image of this shape, if it does."""
    try:
        with open_images(path) as sources:
            for source in sources:
                if source.shape == tuple(shape) and not source.metadata.guessed:
                    return source.metadata.axes
    except (OSError, ValueError):
        pass
    return None


def read_record(path: str | Path) -> dict[str, Any] | None:
    """How a result was made, or None if the file is not an intact result of this program."""
    try:
        with open_images(path) as sources:
            return sources[0].metadata.record
    except (OSError, ValueError):
        return None


def _reader_of(path: Path) -> str:
    if path.is_dir():
        return "ome_zarr" if is_zarr(path) or path.suffix.lower() == ".zarr" else "series"
    if path.exists() and not path.is_file():
        raise UnreadableError(f"{path.name} is not a regular file.")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise UnreadableError(f"{path.name} is empty (0 bytes). Copy or export it again.")
    if path.suffix.lower() == ".ome":
        return "tiff"
    for reader, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return reader
    raise UnreadableError(
        f"{path.name} is not an image in a known format (TIFF, LSM, PNG, JPEG, BMP, OME-Zarr, "
        "ND2, CZI or LIF). If it is an image, export it as OME-TIFF, for example from Fiji."
    )
