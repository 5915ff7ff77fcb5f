"""From an image to unit white noise, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_nlridge.noise import anscombe, defects
from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.noise.whiten import unwhiten, whiten

Values = NDArray[np.float64]

DOMAINS = ("white", "counts", "raw")
_OUTLIER = 1e12  # sigmas from the median: a marker for missing data, too large to square
_MEAN_WINDOW = 25
_FEW_PHOTONS = 20  # below this, weights would follow the noise that the method left


@dataclass(frozen=True)
class Stabilized:
    """A block ready for a denoiser, and the way back to the image's units.

    Attributes
    ----------
    data
        Finite values in the block's shape.
    missing
        The pixels that are not data, if any. `data` holds stand-ins for them.
    restore
        Takes the denoised `data` to the image's units, with missing pixels as they came.
    """

    data: NDArray[np.float32]
    missing: NDArray[np.bool_] | None
    restore: Callable[[NDArray[Any]], Values]


def forward(
    block: NDArray[Any],
    model: NoiseModel,
    *,
    strength: float = 1.0,
    domain: str = "white",
    hot_pixels: bool = False,
) -> Stabilized:
    """Prepare a block shaped (..., Y, X) for a denoiser.

    Parameters
    ----------
    strength
        Multiplies the noise level; only the "white" domain depends on it.
    domain
        "white" for white noise of unit variance, "counts" for photon counts shifted so that
        their variance equals their mean, "raw" for the image's own units.
    hot_pixels
        Whether to replace single pixels that are far brighter than their neighbours.
    """
    if domain not in DOMAINS:
        raise ValueError(f"Unknown domain {domain!r}; choose from {', '.join(DOMAINS)}.")
    if domain == "counts" and not model.gain:
        raise ValueError(
            "This method needs shot noise, but the noise model has no gain. Use "
            'noise="poisson-gaussian" on unprocessed data, pass a calibrated NoiseModel, '
            "or choose another method."
        )
    source = block.reshape(-1, *block.shape[-2:])
    values, missing = _usable(source, model, hot_pixels)
    if domain == "white":
        data, inverse = _white(values, missing, model, strength)
    elif domain == "counts":
        data = np.maximum(anscombe.to_counts(values, model), 0).astype(np.float32)

        def inverse(clean: NDArray[Any]) -> Values:
            return anscombe.from_counts(clean.astype(np.float64), model)
    else:
        data = values.astype(np.float32)

        def inverse(clean: NDArray[Any]) -> Values:
            return clean.astype(np.float64)

    def restore(clean: NDArray[Any]) -> Values:
        result = inverse(np.reshape(clean, source.shape))
        if model.gain or model.skewed or model.spectrum is not None:
            _keep_local_mean(result, values, missing, model)
        _keep_saturated(result, source, values, model)
        np.copyto(result, source, where=missing)
        return result.reshape(block.shape)

    mask = missing.reshape(block.shape) if missing.any() else None
    return Stabilized(data.reshape(block.shape), mask, restore)


def _usable(
    source: NDArray[Any], model: NoiseModel, hot_pixels: bool
) -> tuple[Values, NDArray[np.bool_]]:
    """The planes in float64 with stand-ins for what is not data, and where those are."""
    values = source.astype(np.float64)
    missing = defects.not_numbers(source) | [defects.constant_fill(plane) for plane in source]
    center = _typical(values, missing)
    if source.dtype.kind == "f":
        reach = _OUTLIER * max(float(np.sqrt(model.variance(center))), model.gain)
        missing |= (values > center + reach) | (values < center - reach)
    for plane, gaps in zip(values, missing, strict=True):
        if gaps.all():
            plane[:] = center
            continue
        if hot_pixels:
            if gaps.any():
                defects.stand_in(plane, gaps)
            defects.remove_hot(plane, _stabilize(plane, model))
        if gaps.any():
            defects.stand_in(plane, gaps)
    return values, missing


def _typical(values: Values, missing: NDArray[np.bool_]) -> float:
    """The median of a few thousand of the values that are data."""
    data = values[~missing] if missing.any() else values.ravel()
    return float(np.median(data[:: data.size // 2000 | 1])) if data.size else 0.0


def _stabilize(values: Values, model: NoiseModel) -> Values:
    if model.gain:
        return anscombe.forward(anscombe.to_counts(values, model))
    return values / np.sqrt(model.intercept)


def _white(
    values: Values, missing: NDArray[np.bool_], model: NoiseModel, strength: float
) -> tuple[NDArray[np.float32], Callable[[NDArray[Any]], Values]]:
    """Unit white noise, and the function that leads back."""
    stable = _stabilize(values, model)
    offset = _typical(stable, missing)
    stable -= offset
    stable /= strength
    data = stable.astype(np.float32)
    if model.spectrum is not None:
        data = whiten(data, model.spectrum)

    def inverse(clean: NDArray[Any]) -> Values:
        if model.spectrum is not None:
            clean = unwhiten(clean, model.spectrum)
        smooth = np.multiply(clean, strength, dtype=np.float64)
        smooth += offset
        if model.gain:
            return anscombe.from_counts(anscombe.inverse(smooth), model)
        return smooth * np.sqrt(model.intercept)

    return data, inverse


def _keep_local_mean(
    result: Values, values: Values, missing: NDArray[np.bool_], model: NoiseModel
) -> None:
    """Give each neighbourhood back the light that denoising took from it.

    Anscombe's inverse is unbiased only if the model is exact, and the methods only if the noise
    is symmetric. Below a few photons either error is a large share of the signal. Weighting by
    precision keeps the noise of bright objects out of the dark around them.
    """
    unit = model.gain or np.sqrt(model.intercept)
    removed = ((values - result) / unit).astype(np.float32)
    weight = (~missing).astype(np.float32)
    if model.gain:
        counts = np.maximum(anscombe.to_counts(result, model), 0, dtype=np.float32)
        weight /= counts + _FEW_PHOTONS
    # The mean brings a little noise back too, so it fades where photons are many and bias slight.
    least = 0.5 / _FEW_PHOTONS if model.gain and model.spectrum is None else 1e-30
    result += unit * (_blur(weight * removed) / np.maximum(_blur(weight), least)).astype(np.float64)


def _blur(planes: NDArray[np.float32]) -> NDArray[np.float32]:
    for axis in (-1, -2):
        for _ in range(2):
            planes = ndimage.uniform_filter1d(planes, _MEAN_WINDOW, axis)
    return planes


def _keep_saturated(
    result: Values, source: NDArray[Any], values: Values, model: NoiseModel
) -> None:
    """Put saturated areas back, and cut off any overshoot beside them."""
    level = model.saturation
    if level is None and source.dtype.kind in "iu":
        level = np.iinfo(source.dtype).max
    # Brighter pixels mean that the model came from other data, whose limit does not apply.
    if level is None or values.max() > level:
        return
    np.minimum(result, level, out=result)
    for plane, original in zip(result, values, strict=True):
        plane[defects.saturated(original, level)] = level
