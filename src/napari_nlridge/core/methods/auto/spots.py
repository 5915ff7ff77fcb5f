"""Giving back the spots that the filters took for noise, and the light taken from others."""

import math

import torch
from torch import Tensor

from napari_nlridge.core.scales import blur, gaussian, local_mean, reach, spot_strength
from napari_nlridge.core.scene import Scene
from napari_nlridge.threads.pieces import in_pieces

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
    cubes = in_pieces(_cubed_strays, noisy, clean, reach=reach(1))
    skew = local_mean(cubes, _SURROUNDINGS).clamp_min_(0)
    shapes = [{-2: width, -1: width} for width in _WIDTHS]
    if "Z" in scene.helping_axes:
        shapes = [shapes[0], *(shape | {-3: _DEPTH} for shape in shapes)]
    if any(scene.fading[:3]):
        shapes.insert(0, {-2: _NARROW, -1: _NARROW})
    for shape in shapes:
        clean = _matched(_lost(clean, noisy, skew, shape), shape).add_(clean)
    return clean


def _cubed_strays(noisy: Tensor, clean: Tensor) -> Tensor:
    strays = (noisy - clean).clamp_(-6, 6)
    return strays.sub_(blur(strays, 1)).pow_(3).div_(_CUBES_KEPT)


def _lost(clean: Tensor, noisy: Tensor, skew: Tensor, shape: dict[int, float]) -> Tensor:
    """The height of each lost spot of this shape, at its middle."""
    found = _matched(in_pieces(torch.sub, noisy, clean), shape)
    power = local_mean(in_pieces(lambda x: x.clamp(-3, 0).square_(), found), _SURROUNDINGS)
    kept = spot_strength(_matched(clean, {-3: _DEPTH}) if -3 in shape else clean, shape[-1])
    cubes = math.prod((2 / 3) ** 0.5 / (math.pi**0.5 * w) ** 0.5 for w in shape.values())

    def heights(found: Tensor, power: Tensor, kept: Tensor, skew: Tensor) -> Tensor:
        score = torch.addcdiv(kept, found, (2 * power).clamp_min_(1).sqrt_())
        score.sub_(skew, alpha=cubes * _SURE**2 / 6)
        peaks = (score - _highest_around(score, shape)).sign_().add_(1)
        # Products of smaller beliefs would be denormal, which is slow.
        belief = score.sub_(_SURE).div_(_SOFT).clamp_min_(-25).sigmoid_().mul_(peaks)
        lost = (found - 2 / found.clamp_min(1e-3)).clamp_min_(0)  # less what is its own noise
        return belief.mul_(lost)

    return in_pieces(heights, found, power, kept, skew, reach=2, whole=int(-3 in shape))


def with_light_of_spots(clean: Tensor, noisy: Tensor, scene: Scene) -> Tensor:
    """Every filter takes some light from a dim spot. Around spots, give back what was removed."""
    evidence = local_mean(spot_strength(clean, 2).square_(), 3)
    # Where neighbours help, spots lose less, and one plane's noise is a higher price to pay.
    doubt = 1.3 if scene.helping_axes else 0.45
    width = 1.1 if "T" in scene.helping_axes else 1.5  # narrow enough for the rim of a brief flash
    removed = blur(in_pieces(torch.sub, noisy, clean), width)
    return in_pieces(
        lambda clean, seen, light: clean.addcdiv(seen * light, seen + doubt**2),
        *(clean, evidence, removed),
    )


def _matched(image: Tensor, widths: dict[int, float]) -> Tensor:
    """The correlation with a Gaussian spot of unit energy, which has these widths by axis."""
    for axis, width in widths.items():
        image = gaussian(image, width, axis, (math.pi**0.5 * width) ** -0.5)
    return image


def _highest_around(image: Tensor, axes: dict[int, float]) -> Tensor:
    """The highest value within two pixels."""
    for axis in 2 * list(axes):
        highest, rest = image.clone(), image.shape[axis] - 1
        for to, source in ((0, 1), (1, 0)):
            highest.narrow(axis, to, rest).clamp_min_(image.narrow(axis, source, rest))
        image = highest
    return image
