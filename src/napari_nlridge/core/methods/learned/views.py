"""What each of the three networks is shown: octaves (N, views, OCTAVES, Y, X), and hints."""

import torch
from torch import Tensor

from napari_nlridge.core.methods.learned.network import constants, details
from napari_nlridge.core.scene import Scene

Views = tuple[Tensor, Tensor]

REACH = 3
"""Planes on each side."""


def alone(planes: Tensor) -> Views:
    return details(planes)[:, None], planes.new_zeros(len(planes), 0)


def with_neighbours(stack: Tensor, t: int, z: int, scene: Scene) -> Views:
    """A plane of (T, Z, Y, X), the one before, the one after, and the mean of those further off.

    Each hint grows with the planes in its view. A view that has none shows no difference.
    """
    steps = [(0, n) for n in range(2, REACH + 1 - scene.frames)] + [(1, 0)] * scene.frames
    groups = [(0, -1)], [(0, 1)], [*steps, *((-a, -b) for a, b in steps)]
    plane, counts = stack[t, z], []
    shown = [plane]
    for group in groups:
        places = [(t + a, z + b) for a, b in group]
        there = [
            stack[a, b] for a, b in places if a in range(len(stack)) and 0 <= b < stack.shape[1]
        ]
        shown.append(torch.stack(there).mean(0) - plane if there else torch.zeros_like(plane))
        counts.append(len(there) ** 0.5)
    return details(torch.stack(shown))[None], constants(counts, plane)[None]


def with_estimates(noisy: Tensor, non_local: Tensor, learned: Tensor, scene: Scene) -> Views:
    """Planes (N, Y, X) and two estimates of them. The hints tell how far those have reached."""
    shown = torch.stack([noisy, non_local - noisy, learned - noisy], 1)
    hints = constants([scene.timed or scene.fine, bool(scene.helping_axes)], noisy)
    return details(shown.flatten(0, 1)).unflatten(0, (-1, 3)), hints.expand(len(noisy), -1)
