"""Where each plane of an image goes in a format with a fixed set of axes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.reading.source import Region, indices

_SAMPLES = {"Red": "FF0000", "Green": "00FF00", "Blue": "0000FF", "Alpha": "FFFFFF"}


def widened(limits: tuple[float, float], values: NDArray[Any]) -> tuple[float, float]:
    """A display range, stretched to take in the finite ones of `values`."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return limits
    return min(limits[0], float(finite.min())), max(limits[1], float(finite.max()))


@dataclass(frozen=True)
class Layout:
    """An image of `axes` and `shape`, stored with its axes in `order`.

    No format has room for further (Q) axes, so they are counted with T. RGB samples are counted
    with the channels unless `order` has an S.
    """

    axes: str
    shape: tuple[int, ...]
    order: str

    @property
    def groups(self) -> dict[str, list[int]]:
        """For each stored axis, the image's axes that it runs through, slowest first."""
        members = {"T": "QT", "C": "C" if "S" in self.order else "CS"}
        groups = {
            stored: [i for x in members.get(stored, stored) for i in self._find(x)]
            for stored in self.order
        }
        return {stored: group for stored, group in groups.items() if group}

    @property
    def sizes(self) -> dict[str, int]:
        """The stored axes in order, with their lengths."""
        return {x: math.prod(self.shape[i] for i in group) for x, group in self.groups.items()}

    def places(self, region: Region) -> Iterator[dict[str, Any]]:
        """For each plane of a region: its index on every stored axis, and slices for Y and X."""
        y, x = self.axes.index("Y"), self.axes.index("X")
        groups = self.groups
        for index in indices(
            tuple(slice(0, 1) if i in (y, x) else s for i, s in enumerate(region))
        ):
            place: dict[str, Any] = {
                stored: int(
                    np.ravel_multi_index([index[i] for i in group], [self.shape[i] for i in group])
                )
                for stored, group in groups.items()
            }
            yield place | {"Y": region[y], "X": region[x]}

    def planes(
        self, region: Region, block: NDArray[Any]
    ) -> Iterator[tuple[dict[str, Any], NDArray[Any]]]:
        """The `places` of a region, each with its YX plane of `block`."""
        block = np.moveaxis(block, (self.axes.index("Y"), self.axes.index("X")), (-2, -1))
        return zip(self.places(region), block.reshape(-1, *block.shape[-2:]), strict=True)

    def plane_of(self, stored: Any, region: Region) -> NDArray[Any]:
        """A copy of a region of one plane of a stored array, with Y and X in the image's order."""
        [place] = self.places(region)
        plane = np.array(stored[tuple(place.values())])
        return plane if self.axes.index("Y") < self.axes.index("X") else plane.T

    def restore(self, stored: Any) -> Any:
        """A stored array, at any size in Y and X, put back in the image's own axes."""
        lengths = dict(enumerate(self.shape))
        for axis in "YX":
            lengths[self.axes.index(axis)] = stored.shape[list(self.groups).index(axis)]
        members = [i for group in self.groups.values() for i in group]
        unfolded = stored.reshape([lengths[i] for i in members])
        return unfolded.transpose([members.index(i) for i in range(len(members))])

    def fit(self, metadata: Metadata) -> Metadata:
        """`metadata` with a name and colour per stored channel, and no step that lost its axis."""
        if "Q" in self.axes and "T" not in self.axes:  # they are stored as time, but are not
            metadata = replace(metadata, axes=f"{metadata.axes or ''}T")
        metadata = metadata.on_axes(self.axes)
        count = self.sizes.get("C", 1)
        names, colors = metadata.channel_names, metadata.channel_colors
        samples = self.shape[self.axes.index("S")] if "S" in self.axes else 1
        if samples in (3, 4) and "S" not in self.order:
            if len(names) != count:
                owners = names if len(names) * samples == count else [""] * (count // samples)
                names = tuple(f"{a} {b}".strip() for a in owners for b in [*_SAMPLES][:samples])
            if len(colors) != count:
                colors = tuple(_SAMPLES.values())[:samples] * (count // samples)
        colors = tuple(
            c.upper() if c and re.fullmatch("(?i)[0-9a-f]{6}", c) else None for c in colors
        )
        return replace(
            metadata,
            inverted=metadata.inverted if len(metadata.inverted) == count else (),
            channel_names=names if len(names) == count else ("",) * count,
            channel_colors=colors if len(colors) == count else (None,) * count,
        )

    def _find(self, letter: str) -> list[int]:
        return [i for i, axis in enumerate(self.axes) if axis == letter]
