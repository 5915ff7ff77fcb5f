"""Random specimens, as light before any optics: planes along depth, or frames along time.

A specimen is a sum of layers. Each kind of layer is one function of a `Canvas`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, spatial

Light = NDArray[np.float32]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def frequencies(edge: int) -> tuple[Light, Light]:
    """Down and across a real FFT, in radians a pixel."""
    down, across = fft.fftfreq(edge)[:, None], fft.rfftfreq(edge)
    return (2 * np.pi * down).astype(np.float32), (2 * np.pi * across).astype(np.float32)


def blurred(light: Light, width: float) -> Light:
    down, across = frequencies(light.shape[-1])
    return fft.irfft2(fft.rfft2(light) * np.exp(-(down**2 + across**2) * (width**2 / 2)))


@dataclass(frozen=True)
class Canvas:
    rng: np.random.Generator
    planes: int
    edge: int
    depth: float
    """The planes through which a point shows, as a Gaussian's width. Infinite in a movie."""

    def between(self, low: float, high: float) -> float:
        return between(self.rng, low, high)

    def field(self, size: float, rough: bool = False) -> Light:
        """Gaussian values of unit variance, with features of about this size."""
        rng, (down, across) = self.rng, frequencies(self.edge)
        turn, stretch = rng.uniform(0, np.pi), self.between(1, 6) if rng.random() < 0.25 else 1
        cos, sin = float(np.cos(turn)), float(np.sin(turn))
        square = (down * cos + across * sin) ** 2 * stretch + (
            down * sin - across * cos
        ) ** 2 / stretch
        square *= size**2
        gain = (1 + square) ** -rng.uniform(0.35, 1.3) if rough else np.exp(-square / 2)
        gain[0, 0] = 0
        reach = self.depth * (1 + 0.2 * size) ** 0.5
        knots = np.arange(-1.5, self.planes / reach + 2) if self.planes > 1 and reach < 50 else [0]
        mix = np.exp(-np.square(np.arange(self.planes)[:, None] / reach - knots) / 1.2)
        mix = (mix / np.linalg.norm(mix, axis=1, keepdims=True)).astype(np.float32)
        white = rng.standard_normal((len(knots), self.edge, self.edge), np.float32)
        values = np.tensordot(mix, fft.irfft2(fft.rfft2(white) * gain), 1)
        return values / (values.std() + 1e-20)

    def points(self, place: NDArray[np.complex128], height: Light, light: Light) -> Light:
        """Points at x + iy and at heights in planes, each shared among its four pixels."""
        result = np.zeros((self.planes, self.edge**2), np.float32)
        y, x = np.floor(place.imag), np.floor(place.real)
        corners = [(y + i, x + j) for i in (0, 1) for j in (0, 1)]
        index = np.concatenate([b % self.edge + a % self.edge * self.edge for a, b in corners])
        share = np.stack(
            [(1 - abs(place.imag - a)) * (1 - abs(place.real - b)) for a, b in corners]
        )
        for plane in range(self.planes):
            seen = light * np.exp(-0.5 * ((height - plane) / self.depth) ** 2)
            result[plane] = np.bincount(index.astype(int), (share * seen).ravel(), self.edge**2)
        return result.reshape(-1, self.edge, self.edge)

    def scattered(self, density: float) -> tuple[NDArray[np.complex128], Light]:
        """Places and heights, of which about this many a pixel show in one plane."""
        margin = 2 * self.depth if self.depth < np.inf else 0
        layers = (self.planes - 1 + 2 * margin) / (2.5 * self.depth) if margin else 1
        count = 1 + int(density * self.edge**2 * layers)
        place = self.edge * (self.rng.random(count) + 1j * self.rng.random(count))
        return place, self.rng.uniform(-margin, self.planes - 1 + margin, count)

    def warped(self, amount: float) -> tuple[Light, Light]:
        """Each pixel's y and x, displaced smoothly."""
        size = self.between(5, 25)
        y, x = np.indices((self.edge, self.edge), np.float32)
        return y + amount * size * self.field(size), x + amount * size * self.field(size)


def texture(c: Canvas) -> Light:
    """Cytoplasm, chromatin and tissue: from grain as fine as a pixel to broad mottle."""
    return np.exp(c.between(0.15, 1.2) * c.field(c.between(0.7, 20), rough=c.rng.random() < 0.75))


def blobs(c: Canvas) -> Light:
    """Bodies with a definite edge, some with a bright rim."""
    size = c.between(1.5, 16)
    level = (c.field(size) + c.between(0.01, 0.3) * c.field(2) - c.rng.uniform(-0.8, 1.8)) * size
    level /= c.between(0.15, 2)
    rim = c.between(0.2, 3) * np.exp(-(level**2) / 4) if c.rng.random() < 0.3 else 0
    return (1 + np.tanh(level)) / 2 + rim


def membranes(c: Canvas) -> Light:
    """Sheets seen in section, and networks of tubes."""
    level = c.field(c.between(2, 16)) - c.rng.uniform(0, 1.3)
    slope = np.hypot(*np.gradient(level, axis=(1, 2)))
    return np.exp(-((level / (slope + 0.3 * slope.mean()) / c.between(0.6, 2)) ** 2))


def cells(c: Canvas) -> Light:
    """Packed cells or nuclei, each with a brightness of its own."""
    spacing = c.between(9, 70)
    centres = c.rng.uniform(-10, c.edge + 10, (3 + int((c.edge / spacing) ** 2), 2))
    places = np.stack(c.warped(c.between(0.03, 0.3)), -1)
    distance, nearest = spatial.KDTree(centres).query(places, 2)
    wall = distance[..., 1] - distance[..., 0]
    if c.rng.random() < 0.6:
        wall = np.minimum(wall, 2 * (spacing * c.rng.uniform(0.2, 0.6) - distance[..., 0]))
    own = c.rng.lognormal(0, 0.5, len(centres))[nearest[..., 0]] * c.between(0.05, 3)
    rim = np.exp(-((wall / c.between(1.2, 4)) ** 2)) * (c.rng.random() < 0.6)
    return (own * (1 + np.tanh(wall - 2)) / 2 + rim).astype(np.float32)


def filaments(c: Canvas) -> Light:
    """From short, thick and bent, like mitochondria, to long, thin and parallel, like actin."""
    rng, length = c.rng, c.between(8, 250)
    start, height = c.scattered(c.between(0.004, 0.3) / length)
    shape = len(start), int(length / 0.7)
    bends = ndimage.uniform_filter1d(rng.standard_normal(shape), 15, 1) * c.between(0.6, 20)
    angle = rng.uniform(0, 7) + c.between(0.08, 10) * rng.standard_normal((len(start), 1))
    path = np.cumsum(0.7 * np.exp(1j * (angle + np.cumsum(bends, 1) / max(length, 40))), 1)
    along = np.linspace(-0.5, 0.5, shape[1])
    slope = rng.normal(0, 0.03 * length * min(c.depth, 3), (len(start), 1))
    beads = ndimage.gaussian_filter1d(rng.standard_normal(shape), c.between(1, 8), 1)
    light = np.exp(c.between(0.03, 0.8) * beads / beads.std())
    light *= rng.lognormal(0, rng.uniform(0.1, 0.9), (len(start), 1))
    light *= abs(along) < rng.uniform(0.15, 0.6, (len(start), 1))
    heights = height[:, None] + slope * along
    drawn = c.points((start[:, None] + path).ravel(), heights.ravel(), light.ravel())
    if rng.random() < 0.4:
        width = c.between(0.7, 2.5)
        drawn = np.tanh(blurred(drawn, width) * width * c.between(0.3, 3))
    return drawn


def spots(c: Canvas) -> Light:
    """Molecules, puncta and vesicles, from a few to a crowd."""
    place, height = c.scattered(c.between(1.5e-4, 2e-2 if c.rng.random() < 0.8 else 0.3))
    drawn = c.points(place, height, c.rng.lognormal(0, c.between(0.1, 1), len(place)))
    if c.rng.random() < 0.3:
        width = c.between(0.7, 3)
        drawn = blurred(drawn, width)
        if c.rng.random() < 0.5:
            drawn = np.tanh((drawn * (width**2 * 12)) ** 2)
    return drawn


def periodic(c: Canvas) -> Light:
    """Sarcomeres, gratings and lattices."""
    lattice = waves(c)
    return np.exp(c.between(0.2, 2.5) * lattice).astype(np.float32)


def waves(c: Canvas) -> Light:
    """The mean of one to three crossing waves, gently bent."""
    y, x = c.warped(c.between(0.005, 0.3))
    period, turn, count = c.between(2.5, 20), c.rng.uniform(0, np.pi), c.rng.choice([1, 1, 2, 3])
    turns = [float(turn + n * np.pi / count) for n in range(count)]
    total = sum(np.cos((y * np.cos(a) + x * np.sin(a)) * (2 * np.pi / period)) for a in turns)
    return total / count


def patchwork(c: Canvas) -> Light:
    """Areas that hide one another, as in a stained section."""
    result = np.ones((c.planes, c.edge, c.edge), np.float32)
    for size in np.sort(np.exp(c.rng.uniform(0.7, 3.2, c.rng.integers(2, 6))))[::-1].tolist():
        cover = np.clip((c.field(size) - c.rng.uniform(0, 1.5)) * size + 0.5, 0, 1)
        grain = c.between(0.01, 0.3) * c.field(c.between(1, 20), rough=True)
        result += cover * (c.between(0.2, 3) * np.exp(grain) - result)
    return result


KINDS = {
    texture: 4.0,
    blobs: 2.5,
    membranes: 1.5,
    cells: 1.5,
    filaments: 5.0,
    spots: 4.5,
    periodic: 0.6,
    patchwork: 0.7,
}


def layer(c: Canvas) -> Light:
    """Any kind of layer, perhaps uneven in brightness or confined to a part of the field."""
    odds = np.array(list(KINDS.values()))
    kind = list(KINDS)[c.rng.choice(len(KINDS), p=odds / odds.sum())]
    light = kind(c)
    if kind is not texture and c.rng.random() < 0.55:
        light = light * texture(c)
    if c.rng.random() < 0.45:
        size = c.between(8, 30)
        inside = (c.field(size) - c.rng.uniform(-0.8, 0.8)) * size / c.between(0.4, 15)
        light = light * (1 + np.tanh(inside))
    return light


def in_motion(light: Light, c: Canvas) -> Light:
    """A layer's frames as it creeps, shakes, and changes in brightness place by place."""
    rng, still = c.rng, Canvas(c.rng, 1, c.edge, np.inf)
    if rng.random() < 0.4:
        changing = Canvas(rng, c.planes, c.edge, c.between(0.3, 5)).field(c.between(2, 25))
        blinks = rng.random() < 0.4
        light = light * (changing > rng.uniform(-1, 1) if blinks else np.exp(0.4 * changing))
    if rng.random() < 0.3:
        return light
    size, speed, shake = c.between(6, 40), c.between(0.03, 2), c.between(0.01, 0.6) ** 2
    flow = speed * np.concatenate([still.field(size), still.field(size)])
    grid = np.indices((c.edge, c.edge), np.float32)
    moves = ((t - c.planes / 2) * flow + rng.normal(0, shake, (2, 1, 1)) for t in range(c.planes))
    return np.stack(
        [
            ndimage.map_coordinates(frame, grid + move, order=1, mode="grid-wrap")
            for frame, move in zip(light, moves, strict=True)
        ]
    )
