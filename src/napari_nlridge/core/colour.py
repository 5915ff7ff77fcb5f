"""Red, green and blue as luminance and chrominance, where most detail falls in one channel."""

from collections.abc import Callable

import torch
from torch import Tensor

from napari_nlridge.core.engine.bases import cosine


def in_opponent_colours(run: Callable[[Tensor], Tensor], image: Tensor) -> Tensor:
    """Apply `run` to (C, T, Z, Y, X) in an orthonormal colour basis, which keeps noise white."""
    if len(image) == 1:
        return run(image)
    return torch.tensordot(_basis(image).T, run(opponent_colours(image)), 1)


def opponent_colours(image: Tensor) -> Tensor:
    """(C, T, Z, Y, X) in that basis."""
    return torch.tensordot(_basis(image), image, 1)


def _basis(image: Tensor) -> Tensor:
    return torch.as_tensor(cosine(len(image)), dtype=image.dtype).to(image.device)
