"""Weighing the patch filters against plain smoothing, band by band and place by place.

Taking less of the result's finer bands is smoothing the result. Adding the residual's coarser bands
is smoothing the image instead. Each gets Wiener's weight, of least expected squared error.
"""

import math
from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from napari_nlridge.core.methods.auto.scales import local_mean, mirrored
from napari_nlridge.core.scene import BANDS, band_weights

_MARGIN = 24
_LEFT_OVER = 1 / 150
"""The share of a band's noise power that the patch filters leave as false detail."""
_FINEST_LOST = 2
"""In finer bands, a residual that is too strong is more likely noise that was underrated."""
_WINDOW, _SURE = 12, 3


def weighed(clean: Tensor, noisy: Tensor, fading: Sequence[float]) -> Tensor:
    """`clean` without the detail that the optics cannot have passed, and with what it lost."""
    height, width = clean.shape[-2:]
    size = [next_fast_len(n + 2 * _MARGIN, real=True) for n in (height, width)]
    inside = (..., slice(_MARGIN, _MARGIN + height), slice(_MARGIN, _MARGIN + width))
    down = torch.arange(size[0], device=clean.device)
    down = torch.minimum(down, size[0] - down)[:, None] / size[0]
    radius = 2 * torch.hypot(down, torch.arange(size[1] // 2 + 1, device=clean.device) / size[1])
    kept, removed = (torch.fft.rfft2(mirrored(x, _MARGIN, size)) for x in (clean, noisy - clean))

    result, finer = clean.clone(), None
    for band, weight in enumerate(band_weights(radius)):
        noise = weight.square().mean()
        detail = torch.fft.irfft2(kept * weight, size)[inside]
        power = local_mean(detail.square(), 1.5 * BANDS[band] ** -0.7).div_(noise)
        if finer is not None:
            # True detail comes with coarser detail, in the ratio that the optics set. Only what is
            # as strong as the noise itself needs no such witness.
            result.addcdiv_(
                finer[0],
                1 + finer[1] + fading[band - 1] / _LEFT_OVER * (power + finer[1]),
                value=-1,
            )
        finer = detail, power
        if _FINEST_LOST <= band < len(fading) and fading[band]:
            lost = torch.fft.irfft2(removed * weight, size)[inside]
            result.addcmul_(lost, _share_of_specimen(lost, detail, noise))
    return result


def _share_of_specimen(lost: Tensor, kept: Tensor, noise: Tensor) -> Tensor:
    """How much of a band of the residual is surely not noise.

    By Stein's identity, the residual of the best estimate has a mean product with the image that
    equals the noise's power. Any more is what the filters lost.
    """
    chance = (2 / (4 * math.pi * _WINDOW**2 * noise)).sqrt()
    excess = local_mean(lost * (lost + kept), _WINDOW) - noise * (1 + _SURE * chance)
    return (excess / local_mean(lost.square(), _WINDOW).clamp_min_(1e-12)).clamp_(0, 1)
