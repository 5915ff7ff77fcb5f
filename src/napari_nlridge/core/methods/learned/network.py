"""A small U-net that finds the unit white noise in a plane, helped by other views of that plane.

It sees octaves of detail and never the level, so offsets cannot matter. The details are bounded, so
an edge of a million σ looks like one of fifty. For each octave and place it says how to mix the
views and how much of the mixture is noise, and it adds a correction of its own.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle, pixel_unshuffle, relu

from napari_nlridge.core.methods.auto.scales import mirrored

OCTAVES = 4
GRID = 8
"""The pixels in a cell of the coarsest level. Shifting a plane by this shifts the result."""
_WIDTHS = (32, 64, 96)
_BOUNDS = (12.0, 12.0, 9.0, 6.0)
_SCALES = (0.5, 0.8, 1.0, 1.2)
"""By octave: the most that a detail counts, in σ, and what multiplies it for the first layer."""
_MOST_NOISE = 12.0


def constants(values: Sequence[float], like: Tensor) -> Tensor:
    """The values on a tensor's device, without a copy that a GPU would have to wait for."""
    return torch.stack([like.new_full((), value) for value in values])


def details(planes: Tensor) -> Tensor:
    """The undecimated octaves of (N, Y, X), extended to whole cells: (N, OCTAVES, Y, X)."""
    size = [-(-n // GRID) * GRID for n in planes.shape[1:]]
    margin = (1 << OCTAVES) - 1
    level = mirrored(planes, margin, [n + 2 * margin for n in size])
    result = planes.new_empty(len(planes), OCTAVES, *size)
    for octave in range(OCTAVES):
        gap, finer = 1 << octave, level[:, margin:, margin:][:, : size[0], : size[1]]
        level = (level[:, 2 * gap :] + level[:, : -2 * gap]).add_(level[:, gap:-gap], alpha=2)
        level = (level[..., 2 * gap :] + level[..., : -2 * gap]).add_(level[..., gap:-gap], alpha=2)
        level, margin = level.div_(16), margin - gap
        torch.sub(finer, level[:, margin:, margin:][:, : size[0], : size[1]], out=result[:, octave])
    return result


class Network(nn.Module):
    """For a plane and `views` - 1 others, each of which comes with a number that describes it."""

    def __init__(self, views: int) -> None:
        super().__init__()
        fine, middle, coarse = _WIDTHS
        self.head = nn.Conv2d(10 * views, fine, 3, padding=1)
        self.hints = nn.Parameter(torch.zeros(views - 1, fine))
        self.blocks = nn.ModuleList(_Block(n) for n in (fine, middle, coarse, middle, fine))
        self.down = nn.ModuleList(nn.Conv2d(*n, 2, 2) for n in ((fine, middle), (middle, coarse)))
        self.up = nn.ModuleList(
            nn.ConvTranspose2d(*n, 2, 2) for n in ((coarse, middle), (middle, fine))
        )
        self.tail = nn.Conv2d(fine, 4 + OCTAVES * views, 3, padding=1)

    def forward(self, octaves: Tensor, hints: Tensor) -> Tensor:
        """The noise (N, Y, X), from (N, views, OCTAVES, Y, X) and the hints (N, views - 1).

        The first view is the plane's `details`. The others are their differences from it.
        """
        bounds, scales = (constants(x, octaves).view(-1, 1, 1, 1) for x in (_BOUNDS, _SCALES))
        cells = pixel_unshuffle(octaves.unsqueeze(3), 2)  # (N, views, OCTAVES, 4, Y / 2, X / 2)
        cells = cells.mul_((cells / bounds).square_().add_(1).rsqrt_())
        fine = (cells[:, :, :2] * scales[:2]).flatten(2, 3)
        broad = cells[:, :, 2:].mean(3) * scales[2:, 0]
        seen = torch.cat([fine, broad], 2).flatten(1, 2)

        first = self.head(seen.contiguous(memory_format=torch.channels_last))
        first = self.blocks[0](first.add_((hints @ self.hints)[..., None, None]))
        second = self.blocks[1](self.down[0](first))
        third = self.blocks[2](self.down[1](second))
        second = self.blocks[3](self.up[0](third).add_(second))
        answer = self.tail(self.blocks[4](self.up[1](second).add_(first))).contiguous()

        noise, odds = answer[:, :4], answer[:, 4:].unflatten(1, (-1, OCTAVES, 1))
        mixture = cells[:, 0]
        if cells.shape[1] > 1:
            shares = torch.cat([torch.zeros_like(odds[:, :1]), odds[:, 1:]], 1).softmax(1)
            lent = (shares[:, 1:] * cells[:, 1:]).sum(1)
            noise, mixture = noise - lent.sum(1), mixture + lent
        noise = noise + (odds[:, 0].sigmoid() * mixture).sum(1)
        return pixel_shuffle(noise, 2)[:, 0].clamp(-_MOST_NOISE, _MOST_NOISE)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.one, self.other = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))

    def forward(self, features: Tensor) -> Tensor:
        return self.other(relu(self.one(features), inplace=True)).add_(features)
