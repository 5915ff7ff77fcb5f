"""Weighing the patch filters against plain smoothing, band by band and place by place.

Taking less of the result's finer bands is smoothing the result. Adding the residual's coarser bands
is smoothing the image instead. Each gets Wiener's weight, of least expected squared error.
"""

import math
from collections.abc import Sequence

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from napari_nlridge import threads
from napari_nlridge.core.scales import local_mean, mirrored
from napari_nlridge.core.scene import BANDS, band_weights
from napari_nlridge.threads.pieces import in_pieces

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
    down = torch.arange(size[0], device=clean.device)
    down = torch.minimum(down, size[0] - down)[:, None] / size[0]
    radius = 2 * torch.hypot(down, torch.arange(size[1] // 2 + 1, device=clean.device) / size[1])
    tops = (1, *BANDS[:-1])  # no band has frequencies beyond the middle of the finer one
    bands = [
        (weight[:, : int(top * size[1] / 2) + 1], weight.square().mean())
        for weight, top in zip(band_weights(radius), tops, strict=True)
    ]

    def in_band(spectrum: Tensor, weight: Tensor) -> Tensor:
        columns = torch.fft.ifft(spectrum[..., : weight.shape[1]] * weight, dim=-2)
        rows = torch.fft.irfft(columns[..., _MARGIN : _MARGIN + height, :], size[1])
        return rows[..., _MARGIN : _MARGIN + width]

    def of_planes(clean: Tensor, noisy: Tensor) -> Tensor:
        spread = threads.spread if clean.is_cpu else map
        kept, removed = spread(
            lambda x: torch.fft.rfft2(mirrored(x, _MARGIN, size)), (clean, noisy - clean)
        )

        def measure(band: int) -> tuple[Tensor, Tensor, Tensor | None]:
            weight, noise = bands[band]
            detail, regained = in_band(kept, weight), None
            power = local_mean(detail.square().div_(noise), 1.5 * BANDS[band] ** -0.7)
            if _FINEST_LOST <= band < len(fading) and fading[band]:
                lost = in_band(removed, weight)
                regained = _share_of_specimen(lost, detail, noise).mul_(lost)
            return detail, power, regained

        result, finer = clean.clone(), None
        for band, (detail, power, regained) in enumerate(spread(measure, range(len(BANDS)))):
            if finer is not None:
                # True detail comes with coarser detail, in the ratio that the optics set. Only what
                # is as strong as the noise itself needs no such witness.
                witness = fading[band - 1] / _LEFT_OVER
                trust = finer[1].mul_(1 + witness).add_(power, alpha=witness).add_(1)
                result.addcdiv_(finer[0], trust, value=-1)
            finer = detail, power
            if regained is not None:
                result += regained
        return result

    return in_pieces(of_planes, clean, noisy, reach=max(height, width))


def _share_of_specimen(lost: Tensor, kept: Tensor, noise: Tensor) -> Tensor:
    """How much of a band of the residual is surely not noise.

    By Stein's identity, the residual of the best estimate has a mean product with the image that
    equals the noise's power. Any more is what the filters lost.
    """
    chance = (2 / (4 * math.pi * _WINDOW**2 * noise)).sqrt()
    excess = local_mean((lost + kept).mul_(lost), _WINDOW).sub_(noise * (1 + _SURE * chance))
    return excess.div_(local_mean(lost.square(), _WINDOW).clamp_min_(1e-12)).clamp_(0, 1)
