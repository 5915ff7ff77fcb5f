"""Weighing the patch filters against plain smoothing, band by band and place by place.

Taking less of the result's finer bands is smoothing the result. Adding the residual's coarser bands
is smoothing the image instead. Each gets Wiener's weight, of least expected squared error.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from napari_nlridge import threads
from napari_nlridge.core.scales import local_mean, mirrored, squared, weighted_sum
from napari_nlridge.core.scene import BANDS, band_weight
from napari_nlridge.pointwise import at_least, at_most, pointwise
from napari_nlridge.threads.pieces import in_pieces

_MARGIN = 24
_PIXELS_AT_ONCE = 3 << 17
_LEFT_OVER = 1 / 150
"""The share of a band's noise power that the patch filters leave as false detail."""
_FINEST_LOST = 2
"""In finer bands, a residual that is too strong is more likely noise that was underrated."""
_WINDOW, _SURE = 12, 3


def weighed(clean: Tensor, noisy: Tensor, fading: Sequence[float]) -> Tensor:
    """`clean` without the detail that the optics cannot have passed, and with what it lost."""
    height, width = clean.shape[-2:]
    size = [next_fast_len(n + 2 * _MARGIN, real=True) for n in (height, width)]
    bands = _bands(*size, clean.device)

    def in_band(spectrum: Tensor, weight: Tensor) -> Tensor:
        columns = torch.fft.ifft(spectrum[..., : weight.shape[1]] * weight, dim=-2)
        rows = torch.fft.irfft(columns[..., _MARGIN : _MARGIN + height, :], size[1])
        return rows[..., _MARGIN : _MARGIN + width]

    def of_planes(clean: Tensor, noisy: Tensor) -> Tensor:
        spread = threads.spread if clean.is_cpu else map
        kept, removed = spread(
            lambda x: torch.fft.rfft2(mirrored(x, _MARGIN, size)),
            (clean, weighted_sum(noisy, 1, clean, -1)),
        )

        def measure(band: int) -> tuple[Tensor, Tensor, Tensor | None]:
            weight, noise = bands[band]
            detail, regained = in_band(kept, weight), None
            power = local_mean(squared(detail), 1.5 * BANDS[band] ** -0.7)
            if _FINEST_LOST <= band < len(fading) and fading[band]:
                regained = _specimen_in(in_band(removed, weight), detail, noise)
            return detail, power, regained

        result, finer = clean, None
        for band, (detail, power, regained) in enumerate(spread(measure, range(len(BANDS)))):
            if finer is not None:
                witness = fading[band - 1] / _LEFT_OVER
                weights = (1 + witness) / bands[band - 1][1], witness / bands[band][1]
                result = _without_false_detail(result, *finer, power, *weights)
            finer = detail, power
            if regained is not None:
                result = weighted_sum(result, 1, regained, 1)
        return result

    return in_pieces(of_planes, clean, noisy, reach=max(height, width), pixels=_PIXELS_AT_ONCE)


@functools.lru_cache(4)
def _bands(height: int, width: int, device: torch.device) -> list[tuple[Tensor, float]]:
    """Each band's weights on the spectrum of such planes, and its power in unit noise."""
    down = np.abs(np.fft.fftfreq(height).astype(np.float32))[:, None]
    radius = 2 * np.hypot(down, np.fft.rfftfreq(width).astype(np.float32))
    tops = (1, *BANDS[:-1])  # no band has frequencies beyond the middle of the finer one
    bands = []
    for band, top in enumerate(tops):
        weight = band_weight(radius[:, : int(top * width / 2) + 1], band)
        bands.append((torch.from_numpy(weight).to(device), float(np.sum(weight**2)) / radius.size))
    return bands


@pointwise
def _without_false_detail(
    image: Any, detail: Any, power: Any, coarser: Any, weight: float, witness: float
) -> Any:
    """True detail comes with coarser detail, in the ratio that the optics set. Only what is as
    strong as the noise itself needs no such witness."""
    return image - detail / (1 + power * weight + coarser * witness)


def _specimen_in(lost: Tensor, kept: Tensor, noise: float) -> Tensor:
    """The share of a band of the residual that is surely not noise.

    By Stein's identity, the residual of the best estimate has a mean product with the image that
    equals the noise's power. Any more is what the filters lost.
    """
    chance = math.sqrt(2 / (4 * math.pi * _WINDOW**2 * noise))
    product, power = (local_mean(x, _WINDOW) for x in (_with_image(lost, kept), squared(lost)))
    return _share(lost, product, power, noise * (1 + _SURE * chance))


@pointwise
def _with_image(lost: Any, kept: Any) -> Any:
    return (lost + kept) * lost


@pointwise
def _share(lost: Any, product: Any, power: Any, by_chance: float) -> Any:
    return lost * at_most(at_least((product - by_chance) / at_least(power, 1e-12), 0.0), 1.0)
