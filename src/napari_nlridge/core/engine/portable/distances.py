"""Distances between patches as matrix products, in torch.

Neighbouring references have nearly the same candidates. So a bundle of references is compared with
its joint window in one product, and each reference then sees its own window as a view.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from napari_nlridge.core.engine.portable.patch_table import rows
from napari_nlridge.core.engine.search import Block, Extent, Search, strides

_SIDE = 8
"""References along Y and along X in a bundle, at most."""


class Centred(NamedTuple):
    """Patches without their means. The means are compared on their own, so that float32 still
    tells patches apart on a level of many noise units."""

    terms: Tensor
    """(..., C n + 2): the pixels, the sum of their squares, and one. A product of two such rows
    can then be a whole squared distance."""
    means: Tensor
    """(..., C)"""

    @classmethod
    def of(cls, patches: Tensor, axes: int = 1) -> "Centred":
        """From (..., C, *patch) patches that have this many axes."""
        means = patches.mean(tuple(range(-axes, 0)), keepdim=True)
        batch, patch = patches.shape[: -axes - 1], patches.shape[-axes - 1 :]
        terms = means.new_empty(*batch, math.prod(patch) + 2)
        torch.sub(patches, means, out=terms[..., :-2].unflatten(-1, patch))
        terms[..., -2] = torch.linalg.vector_norm(terms[..., :-2], dim=-1).square_()
        terms[..., -1].fill_(1)
        return cls(terms, means.flatten(-axes - 1))

    def at(self, index: Tensor) -> "Centred":
        return Centred(rows(self.terms, index), rows(self.means, index))


@dataclass(frozen=True)
class Bundles:
    references: Tensor
    """(bundles, m) flat indices. The last bundles repeat the last references to fill up."""
    candidates: Tensor
    """(bundles, joint) flat indices; zero where the window leaves the image."""
    outside: Tensor
    """(bundles, joint): whether it does."""
    shifts: dict[int, Tensor]
    """By axis, how far the references lie off the regular grid. Each broadcasts to `layout`."""
    layout: Extent
    """Bundles along T, Z, Y and X, then references in a bundle along the same."""
    joint: Extent
    """The shape of a joint window."""
    search: Search
    block: Block

    @classmethod
    def of(cls, block: Block, search: Search, shape: Extent, device: torch.device) -> "Bundles":
        """The bundles of a block whose box has this shape. Nothing is copied to the device."""

        def along(axis: int, values: Tensor) -> Tensor:
            """Axis `i` of `values` as axis `4 i + axis`, so that T, Z, Y and X broadcast."""
            view = [1] * (4 * values.ndim)
            view[axis::4] = values.shape
            return values.view(view)

        references = candidates = torch.zeros([1] * 8, dtype=torch.int64, device=device)
        shifts = {}
        sizes, window = (1, *search.patch), _window(search)
        for axis, grid in enumerate(block.references):
            radius, step, stride = search.radius[axis], search.step[axis], strides(shape)[axis]
            if shape[axis] == 1:
                continue
            count = -(-len(grid) // (_SIDE if axis > 1 else 1))
            side = -(-len(grid) // count)
            start, first, last = int(grid[:2][-1]) - step, int(grid[0]), int(grid[-1])
            regular = torch.arange(start, start + count * side * step, step, device=device)
            regular = regular.view(count, side)
            bundles = regular.clamp(first, last)
            span = torch.arange(-radius, (side - 1) * step + radius + 1, device=device)
            joint = regular[:, :1] + span
            # The grid is regular but for its two ends. Their windows wrap around: the slots that
            # lie beyond an end's reach hold the candidates that it lacks on its other side.
            end = joint.clamp(first, last)
            joint = (joint - end).add_(radius).remainder_(window[axis]).add_(end).sub_(radius)
            joint.masked_fill_((joint < 0) | (joint > shape[axis] - sizes[axis]), -math.prod(shape))
            references = references.add(along(axis, bundles), alpha=stride)
            candidates = candidates.add(along(axis, joint), alpha=stride)
            shifts[axis] = along(axis, bundles - regular)
        layout, extent = tuple(references.shape), tuple(candidates.shape[4:])
        references, candidates = (x.flatten(4).flatten(0, 3) for x in (references, candidates))
        inside, outside = candidates.clamp_min(0), candidates < 0
        return cls(references, inside, outside, shifts, layout, extent, search, block)

    def distances(self, queries: Centred, table: Centred) -> Tensor:
        """Summed squared differences of (bundles, m, views) patches from the candidates in the
        slots of their reference's window: (bundles, m, views, window), infinite outside the image.

        `table` holds the patches at all positions.
        """
        sides, views = self.layout[-2:], queries.terms.shape[2]
        pixels, squares, ones = queries.terms.flatten(1, 2).tensor_split((-2, -1), -1)
        here = torch.cat([-2 * pixels, ones, squares], -1)
        squared = torch.bmm(here, rows(table.terms, self.candidates).mT)
        squared = self._windows(squared.view(len(here), *sides, views, -1))
        channels = table.means.shape[-1]
        for channel in range(channels):
            means = rows(table.means[:, channel], self.candidates)
            means.masked_fill_(self.outside, torch.inf)
            means = self._windows(means[:, None, None, None].expand(-1, *sides, 1, -1))
            gap = queries.means[..., channel].view(-1, *sides, views, 1, 1, 1, 1) - means
            squared = squared.addcmul(gap, gap, value=pixels.shape[-1] // channels)
        return squared.reshape(*self.references.shape, views, -1)

    def itself(self) -> Tensor:
        """The slot of each reference in its own window: (bundles, m, 1)."""
        window = _window(self.search)
        slots = self.references.new_zeros(self.layout)
        for axis, shift in self.shifts.items():
            slots.add_((shift + window[axis] // 2) % window[axis], alpha=strides(window)[axis])
        return slots.view(*self.references.shape, 1)

    def places(self) -> Tensor:
        """The place in reading order that each slot of a window holds: (bundles, m, window)."""
        window = _window(self.search)
        places = self.references.new_zeros(*self.layout, 1, 1, 1, 1)
        for axis, shift in self.shifts.items():
            slots = torch.arange(window[axis], device=shift.device).view(-1, *[1] * (3 - axis))
            moved = (slots - shift[..., None, None, None, None]) % window[axis]
            places = places.add(moved, alpha=strides(window)[axis])
        return places.view(*self.references.shape, -1)

    def index(self, slots: Tensor) -> Tensor:
        """The flat indices of the candidates in (bundles, m, k) slots of the windows."""
        count, sides = math.prod(self.joint), self.layout[-2:]
        joint = torch.arange(count, device=slots.device).expand(1, *sides, 1, -1)
        windows = self._windows(joint).reshape(1, math.prod(sides), -1)
        own = windows.expand(len(slots), -1, -1).gather(2, slots)
        return self.candidates.gather(1, own.flatten(1)).view_as(slots)

    def _windows(self, values: Tensor) -> Tensor:
        """(bundles, Y, X, views, joint) values as each reference's own window, without a copy:
        (bundles, Y, X, views, *window)."""
        bundle, down, across, view, _ = values.stride()
        within, step = strides(self.joint), self.search.step
        apart = (bundle, down + step[2] * within[2], across + step[3], view)
        return values.as_strided((*values.shape[:4], *_window(self.search)), (*apart, *within))

    def in_grid_order(self, values: Tensor) -> Tensor:
        """(bundles, m, k) as (references, k), without those that only filled bundles up."""
        values = values.reshape(*self.layout, -1).permute(0, 4, 1, 5, 2, 6, 3, 7, 8)
        values = values.reshape(*(self.layout[a] * self.layout[a + 4] for a in range(4)), -1)
        return values[tuple(slice(len(grid)) for grid in self.block.references)].flatten(0, 3)


def _window(search: Search) -> Extent:
    return tuple(2 * radius + 1 for radius in search.radius)


def bytes_for_distances(search: Search, channels: int, views: int = 1) -> int:
    """Roughly the memory that `Bundles.distances` takes for each reference of a block."""
    planes = math.prod(2 * r + 1 for r in search.radius[:2])
    sides = zip(search.radius[2:], search.step[2:], strict=True)
    joint = planes * math.prod((_SIDE - 1) * step + 2 * r + 1 for r, step in sides)
    own = planes * math.prod(2 * r + 1 for r in search.radius[2:])
    candidates = joint * (math.prod(search.patch) * channels + 2) // _SIDE**2
    return 4 * (max(candidates, 2 * views * own) + views * (joint + own))
