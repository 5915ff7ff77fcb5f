"""Tell a lookup table, which colours intensities, from the palette of a colour picture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import hex_color
from napari_nlridge.io.reading.source import Region, Source


def lut_color(table: NDArray[Any]) -> str | None:
    """The colour that a lookup table of shape (entries, 3) rises to from black, if it does."""
    top = table[-1].astype(float)
    ramp = np.linspace(0, 1, len(table))[:, None] * top
    return hex_color(top) if top.any() and np.abs(table - ramp).max() < 64 else None


def lut_display(tables: Sequence[NDArray[Any]]) -> dict[str, Any]:
    """The colours and the inversions that lookup tables stand for, as fields of `Metadata`."""
    falling = [lut_color(table[::-1]) for table in tables]
    colors = (lut_color(table) or color for table, color in zip(tables, falling, strict=True))
    inverted = tuple(map(bool, falling)) if any(falling) else ()
    return {"channel_colors": tuple(colors), "inverted": inverted}


def apply_palette(source: Source, labels: str, table: NDArray[np.uint8]) -> tuple[Source, str]:
    """Keep the stored values if they are intensities, else read the colours they stand for."""
    if _is_lookup_table(table):
        display = {} if source.metadata.channel_colors else lut_display([table])
        return replace(source, metadata=replace(source.metadata, **display)), labels
    shape = source.shape
    if (table == table[:, :1]).all():
        table = table[:, 0]
    else:
        shape, labels = (*shape, 3), labels + "S"

    def read(region: Region) -> NDArray[Any]:
        wanted = table[(slice(None), *region[source.ndim :])]
        return wanted[source.read(region[: source.ndim]).astype(np.intp)]

    return replace(source, shape=shape, dtype=table.dtype, read=read), labels


def _is_lookup_table(table: NDArray[np.uint8]) -> bool:
    # A lookup table spans the whole type, and takes a short path through colour space, like Fire,
    # or runs in bands. A picture's palette jumps about, or is padded out with black.
    used = len(np.trim_zeros(table.max(axis=1), "b"))
    jumps = np.abs(np.diff(table[:used].astype(int), axis=0)).max(axis=1)
    return used >= 240 and bool(jumps.sum() <= 8 * 255 or np.median(jumps) <= 2)
