"""The tile plan, as plain data. It depends on the shape and the settings, never on the pixels."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import psutil

from .axes import is_rgb, length

Box = tuple[slice, ...]

_EDGE = 1024
_BLOCK_PIXELS = 2 << 20
"""Pixels written by a tile whose planes help each other."""
_BLOCK_PLANES = {1: 24, 2: 8}
"""Its length along Z and T, by how many of the two it spans."""
_BYTES_PER_PIXEL = 400
"""Working memory for each pixel of a tile, with room to spare."""
_ALIGNMENT = 8
"""Tiles are read from multiples of this, so that binned copies of them share one grid."""


@dataclass(frozen=True)
class Tile:
    read: Box
    """The tile with its halo."""
    write: Box
    channel: int
    """Numbered over C, then S. For RGB, the number of the red sample."""

    @property
    def inner(self) -> Box:
        """Where `write` lies within `read`."""
        pairs = zip(self.write, self.read, strict=True)
        return tuple(slice(w.start - r.start, w.stop - r.start) for w, r in pairs)

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.write)


def tile_shape(shape: Sequence[int], axes: str, linked: str, edge: int | None) -> tuple[int, ...]:
    """The shape that a tile writes. Planes help each other along the axes in `linked`."""
    sizes = {"S": length("S", axes, shape) if is_rgb(axes, shape) else 1}
    for letter in linked:
        sizes[letter] = _even_share(length(letter, axes, shape), _BLOCK_PLANES[len(linked)])
    if edge is None:
        pixels = min(_BLOCK_PIXELS, psutil.virtual_memory().available // _BYTES_PER_PIXEL)
        most = min(_EDGE, max(128, math.isqrt(pixels // math.prod(sizes.values()))))
        longest = max(length(letter, axes, shape) for letter in "YX")
        edge = -(-_even_share(longest, most) // 16) * 16
    sizes |= {letter: min(edge, length(letter, axes, shape)) for letter in "YX"}
    for letter in "ZT":  # small planes go together, which keeps a GPU busy
        if letter not in linked:
            room = max(1, _EDGE**2 // math.prod(sizes.values()))
            sizes[letter] = _even_share(length(letter, axes, shape), room)
    return tuple(sizes.get(letter, 1) for letter in axes)


def _even_share(total: int, most: int) -> int:
    """The size of the fewest equal parts, none above `most`, that cover `total`."""
    return -(-total // -(-total // most))


def plan_tiles(
    shape: Sequence[int],
    axes: str,
    size: Sequence[int],
    halos: Mapping[str, int],
    region: Box | None = None,
) -> list[Tile]:
    """Tiles that cover `region`, or the image, once."""
    spans = []
    for letter, n, step, part in zip(axes, shape, size, region or whole(shape), strict=True):
        start, stop, _ = part.indices(n)
        halo = n if letter == "S" and step > 1 else halos.get(letter, 0)
        grid = _ALIGNMENT if letter in "YX" else 1
        writes = [slice(i, min(i + step, stop)) for i in range(start, stop, step)]
        reads = [
            slice(max(w.start - halo, 0) // grid * grid, min(w.stop + halo, n)) for w in writes
        ]
        spans.append(list(zip(reads, writes, strict=True)))
    tiles = []
    for parts in itertools.product(*spans):
        read, write = zip(*parts, strict=True)
        first = {letter: part.start for letter, part in zip(axes, read, strict=True)}
        channel = first.get("C", 0) * length("S", axes, shape) + first.get("S", 0)
        tiles.append(Tile(read, write, channel))
    return tiles


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, n) for n in shape)
