"""What the name of a file or folder says about it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

NUMBER = re.compile(r"([0-9]+)")
GUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_THUMBNAIL = re.compile(rf"(_[a-z]+\d+.*_thumb(_\d+)?({GUID})?|_thumb_[wst]\d.*)$", re.IGNORECASE)
_SUBFOLDER = re.compile(r"(timepoint|zstep)_?\d+|r\d\dc\d\d", re.IGNORECASE)


def natural_order(path: Path) -> list[Any]:
    """A sort key that puts plane 2 before plane 10."""
    parts = NUMBER.split(path.as_posix().casefold())
    return [[int(part) if i % 2 else part for i, part in enumerate(parts)], path]


def is_thumbnail(path: Path) -> bool:
    """Whether it is the small copy that MetaMorph and ImageXpress save beside each plane."""
    return bool(_THUMBNAIL.search(path.stem))


def continues_series(folder: Path) -> bool:
    """Whether it is one of the folders into which ImageXpress or Harmony sorts a plate."""
    return bool(_SUBFOLDER.fullmatch(folder.name)) and folder.is_dir()


def is_part_of_a_file(folder: Path) -> bool:
    """Whether it holds the planes of an Olympus OIF, or the reduced copies of an NDTiff."""
    name = folder.name.lower()
    reduced = name.startswith("downsampled_x") and (folder.parent / "Full resolution").is_dir()
    return reduced or (name.endswith(".oif.files") and folder.with_suffix("").is_file())
