"""Giving back the spots that the filters took for noise, and the light taken from others."""

import math

import torch
from torch import Tensor

from napari_nlridge.core.methods.auto.scales import blur, gaussian, local_mean, spot_strength
from napari_nlridge.core.scene import Scene

_WIDTHS = (1.3, 2.4)
_NARROW = 0.75
"""Of the spots looked for, in pixels. The narrow ones only where the optics can show them."""
_DEPTH = 1.3
"""The same along Z, in planes."""
_SURE, _SOFT = 5.2, 0.25
"""In standard deviations: the evidence at which a spot is as likely as not, and how fast that
changes. Noise reaches it about once in a few megapixels."""
_SURROUNDINGS = 16
_CUBES_KEPT = 0.59
"""Of the noise's third moment, once a blur of one pixel is taken off."""


def with_lost_spots(clean: Tensor, noisy: Tensor, scene: Scene) -> Tensor:
    """What a matched filter finds in the residual beyond chance is specimen."""
    # Noise that leans upward makes high peaks likelier (Cornish and Fisher's first correction).
    # It is measured on single pixels, and the noise's spread downward, where no spot adds to them.
    strays = (noisy - clean).clamp_(-6, 6)
    skew = local_mean((strays - blur(strays, 1)) ** 3, _SURROUNDINGS).clamp_min_(0) / _CUBES_KEPT
    shapes = [{-2: width, -1: width} for width in _WIDTHS]
    if "Z" in scene.helping_axes:
        shapes = [shapes[0], *(shape | {-3: _DEPTH} for shape in shapes)]
    if any(scene.fading[:3]):
        shapes.insert(0, {-2: _NARROW, -1: _NARROW})
    for shape in shapes:
        found = _matched(noisy - clean, shape)
        spread = local_mean(2 * found.clamp(-3, 0).square(), _SURROUNDINGS).clamp_min_(1).sqrt_()
        kept = _matched(clean, {-3: _DEPTH}) if -3 in shape else clean
        cubes = math.prod((2 / 3) ** 0.5 / (math.pi**0.5 * w) ** 0.5 for w in shape.values())
        score = found / spread + spot_strength(kept, shape[-1]) - skew * (cubes * _SURE**2 / 6)
        belief = torch.sigmoid((score - _SURE) / _SOFT) * (score >= _highest_around(score, shape))
        lost = (found - 2 / found.clamp_min(1e-3)).clamp_min_(0)  # less what is its own noise
        clean = clean + _matched(belief * lost, shape)
    return clean


def with_light_of_spots(clean: Tensor, noisy: Tensor, scene: Scene) -> Tensor:
    """Every filter takes some light from a dim spot. Around spots, give back what was removed."""
    evidence = local_mean(spot_strength(clean, 2) ** 2, 3)
    # Where neighbours help, spots lose less, and one plane's noise is a higher price to pay.
    doubt = 1.3 if scene.helping_axes else 0.45
    width = 1.1 if "T" in scene.helping_axes else 1.5  # narrow enough for the rim of a brief flash
    return clean + evidence / (evidence + doubt**2) * blur(noisy - clean, width)


def _matched(image: Tensor, widths: dict[int, float]) -> Tensor:
    """The correlation with a Gaussian spot of unit energy, which has these widths by axis."""
    for axis, width in widths.items():
        image = gaussian(image, width, axis).mul_((math.pi**0.5 * width) ** -0.5)
    return image


def _highest_around(image: Tensor, axes: dict[int, float]) -> Tensor:
    """The highest value within two pixels."""
    for axis in 2 * list(axes):
        highest, rest = image.clone(), image.shape[axis] - 1
        for to, source in ((0, 1), (1, 0)):
            highest.narrow(axis, to, rest).clamp_min_(image.narrow(axis, source, rest))
        image = highest
    return image
