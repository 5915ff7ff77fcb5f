"""Random optics and cameras, and the noise transform that a method stands behind."""

import numpy as np
import specimens
from scipy import fft
from specimens import Canvas, Light, between, blurred, frequencies

from napari_nlridge.noise import shot, tails


def scene(rng: np.random.Generator, planes: int, edge: int, movie: bool = False) -> Light:
    """The light at the camera, (planes, edge, edge), with its brightest parts near one."""
    depth = np.inf if movie or planes == 1 else between(rng, 0.5, 5)
    canvas, optics = Canvas(rng, planes, edge, depth), _transfer(rng, edge)
    total = np.zeros((planes, edge, edge), np.float32)
    for number in range(rng.choice([1, 2, 3, 4], p=[0.25, 0.35, 0.27, 0.13])):
        light = specimens.layer(canvas)
        if movie:
            light = specimens.in_motion(light, canvas)
        light = fft.irfft2(fft.rfft2(light) * optics)
        if rng.random() < 0.25:  # partly out of focus
            share = (1 + np.tanh(2 * canvas.field(between(rng, 10, 30)))) / 2
            light += share * (blurred(light, between(rng, 1, 4)) - light)
        total += _scaled(light) * (between(rng, 0.1, 1.5) if number else 1)
    if rng.random() < 0.6:  # haze
        total += between(rng, 0.1, 3) * blurred(total, between(rng, 3, 20))
    if rng.random() < 0.1:
        total = _transmitted(rng, _scaled(total))
    return _scaled(np.maximum(total, 0))


def striated(rng: np.random.Generator, light: Light, share: float) -> Light:
    """In this share of scenes, stripes and lattices that the optics resolve, from faint to bold."""
    if rng.random() > share:
        return light
    canvas = Canvas(rng, len(light), light.shape[-1], between(rng, 2, 100))
    if rng.random() < 0.6:
        light = light + between(rng, 0.1, 3)
    for _ in range(rng.integers(1, 4)):
        size = between(rng, 10, 30)
        inside = (canvas.field(size) - rng.uniform(-1.2, 0.6)) * size / between(rng, 0.5, 10)
        contrast = between(rng, 0.06, 0.8) * (1 + np.tanh(inside)) / 2
        light = light * np.exp(contrast * specimens.waves(canvas))
    return _scaled(light.astype(np.float32))


def emptied(rng: np.random.Generator, light: Light) -> Light:
    """Now and then, a field of which much or all holds only haze, as most real ones do."""
    if rng.random() > 0.3:
        return light
    size = between(rng, 15, 40)
    level = Canvas(rng, 1, light.shape[-1], np.inf).field(size) - rng.uniform(0, 2.5)
    inside = (1 + np.tanh(level * size / between(rng, 2, 10))) / 2
    haze = between(rng, 0.03, 1) * np.maximum(blurred(light, between(rng, 5, 25)), 0)
    return haze + inside * (light - haze)


def _scaled(light: Light) -> Light:
    return light / max(float(np.quantile(light[0, ::2, ::2], 0.998)), 0.3 * light.max(), 1e-6)


def _transfer(rng: np.random.Generator, edge: int) -> Light:
    """A Gaussian's transfer function, or a round aperture's, which ends at a band limit."""
    down, across = frequencies(edge)
    radius = np.hypot(down, across * (between(rng, 0.6, 1.6) if rng.random() < 0.15 else 1))
    width = between(rng, 0.7, 2) if rng.random() < 0.5 else between(rng, 0.25, 3.5)
    if rng.random() < 0.5:
        return np.exp(-((radius * width) ** 2) / 2)
    share = np.minimum(radius * width / 2.7, 1)
    return (2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))) ** rng.uniform(1, 1.6)


def _transmitted(rng: np.random.Generator, thickness: Light) -> Light:
    """Bright field, phase contrast with its halo, or the relief of interference contrast."""
    kind = rng.integers(3)
    if kind == 1:
        thickness = thickness - blurred(thickness, between(rng, 1.5, 6))
    elif kind == 2:
        down, across = np.gradient(thickness, axis=(1, 2))
        thickness = rng.normal() * down + rng.normal() * across
    return np.exp(-between(rng, 0.2, 2) * thickness / max(float(abs(thickness).max()), 1e-6))


def expose(rng: np.random.Generator, light: Light) -> tuple[Light, Light]:
    """Planes with about unit white noise, as a method gets them, and their truth."""
    kind = rng.random()
    peak = between(rng, 10, 400) if kind < 0.65 else between(rng, 2, 3000)
    if kind > 0.97:
        peak = 0 if kind > 0.985 else between(rng, 1e4, 1e8)
    photons = peak * light.astype(float) + (between(rng, 0.3, 50) if rng.random() < 0.7 else 0.1)
    if len(light) > 1 and rng.random() < 0.2:  # the lamp flickers
        photons *= rng.lognormal(0, 0.03, (len(light), 1, 1))

    if rng.random() < 0.25 or peak > 1e4:
        additive = rng.random() < 0.5
        clean = photons / np.sqrt(photons.mean()) if additive else 2 * np.sqrt(photons)
        if rng.random() < 0.6:
            clean = _whitened(rng, clean)
        noisy = clean + rng.standard_normal(light.shape)
    else:
        noisy, clean = _counted(rng, photons)
    middle = np.median(clean[:, ::4, ::4])
    noisy, clean = ((x - middle).astype(np.float32) for x in (noisy, clean))

    # No noise model is exact, in its level or in its spectrum.
    noise = noisy - clean
    if rng.random() < 0.4:
        noise += rng.uniform(-0.1, 0.2) * blurred(noise, between(rng, 0.6, 3))
    noisy = clean + noise * np.float32(rng.lognormal(-0.01, 0.03))
    if rng.random() < 0.5:
        noisy = tails.limit(noisy, (between(rng, 1e-5, 2e-3), between(rng, 1e-7, 2e-3)))
    return noisy, clean


def misjudged(rng: np.random.Generator, noisy: Light, clean: Light) -> tuple[Light, Light]:
    """Now and then, noise that is uneven over the field, blotchy, or faintly striped."""
    noise, canvas = noisy - clean, Canvas(rng, len(noisy), noisy.shape[-1], 0.3)
    if rng.random() < 0.3:
        noise *= np.exp(0.05 * Canvas(rng, 1, canvas.edge, np.inf).field(25) + rng.normal(0, 0.03))
    if rng.random() < 0.25:
        noise += rng.uniform(0, 0.3) * blurred(noise, between(rng, 1, 5))
    if rng.random() < 0.25:
        lines = rng.normal(0, between(rng, 0.02, 0.12), (*noise.shape[:2], 1))
        noise += blurred(lines + 0 * noise, between(rng, 0.1, 2))
    return clean + noise, clean


def with_decoys(rng: np.random.Generator, noisy: Light, clean: Light) -> Light:
    """With a few of the rare clusters by which noise passes for a spot."""
    noise, (y, x) = noisy - clean, np.indices(noisy.shape[-2:])
    for a, b in rng.uniform(0, noisy.shape[-1] - 1, (rng.integers(1, 4), 2)):
        spot = np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * between(rng, 0.6, 2.2) ** 2))
        spot /= np.linalg.norm(spot)
        noise += (rng.uniform(4, 5.5) - np.sum(noise * spot)) * spot
    return clean + noise


def _counted(rng: np.random.Generator, photons: Light) -> tuple[Light, Light]:
    """Through a photon counter, an amplifier or an sCMOS, and the transform for shot noise."""
    counts, kind = rng.poisson(photons).astype(float), rng.random()
    if kind < 0.25:  # amplification doubles the variance
        counts, photons = rng.gamma(counts) / 2, photons / 2
    if kind > 0.4 or rng.random() < 0.5:
        read = rng.lognormal(0, rng.uniform(0, 0.4), photons.shape[1:]) * between(rng, 0.3, 3)
        read *= np.where(rng.random(read.shape) < rng.uniform(-0.005, 0.005), 3, 1)
        variance = np.mean(read**2)
        counts += read * rng.standard_normal(photons.shape) + variance
        photons = photons + variance
    deviation = shot.deviation(counts)
    noisy, clean = (shot.forward.formula(x, deviation, 1, 0, 0) for x in (counts, photons))
    return noisy, clean


def _whitened(rng: np.random.Generator, clean: Light) -> Light:
    """What whitening does to the specimen, if the noise was smooth in the plane or along lines."""
    down, across = frequencies(clean.shape[-1])
    square = across**2 + down**2 * (rng.random() < 0.7)
    floor = between(rng, 0.03, 0.7)
    power = floor + (1 - floor) * np.exp(-square * between(rng, 0.35, 1.5) ** 2)
    return fft.irfft2(fft.rfft2(clean) * np.sqrt(power.mean() / power))
