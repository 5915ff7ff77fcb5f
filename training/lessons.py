"""Examples for each network, made from a seed alone: octaves, hints, and the noise to be found."""

import functools
from dataclasses import replace

import microscope
import numpy as np
import torch
from specimens import Light
from torch import Tensor

from napari_nlridge.core.engine.operations import Engine
from napari_nlridge.core.methods.auto import steps as auto
from napari_nlridge.core.methods.learned import steps, views
from napari_nlridge.core.scene import Scene
from napari_nlridge.core.scene.survey import survey

Examples = tuple[Tensor, Tensor, Tensor]

EDGE = 80
EASY_ROUNDS = 19
"""The first network learns structure first, and then restraint: where there is little to find."""
_HYBRID_ROUNDS = 8
"""Running `auto` is dear, so its examples come round again."""


def frame(number: int) -> Examples:
    rng, pairs = np.random.default_rng([0, number]), []
    for _ in range(160):
        light = microscope.scene(rng, 1, 2 * EDGE)
        for y, x in rng.integers(0, EDGE, (5, 2)):
            take = microscope.expose if number < EASY_ROUNDS else _expose
            pair = take(rng, light[:, y : y + EDGE, x : x + EDGE])
            pairs.append(torch.from_numpy(np.stack(pair)))
    noisy, clean = torch.cat(pairs, 1)
    return *views.alone(noisy), noisy - clean


def stack(number: int) -> Examples:
    rng, parts = np.random.default_rng([1, number]), []
    for _ in range(55):
        light = microscope.scene(rng, rng.choice([2, 4, 8, 10, 12]), EDGE, rng.random() < 0.5)
        for _ in range(2):
            noisy, clean = map(torch.from_numpy, _expose(rng, light))
            for z in range(len(noisy)):
                shown = views.with_neighbours(noisy[None], 0, z, Scene())
                parts.append((*shown, (noisy - clean)[z, None]))
    return _joined(parts)


def hybrid(number: int) -> Examples:
    return _joined(
        [
            (*views.with_estimates(noisy, *estimates, scene), noisy - clean)
            for (noisy, clean, *estimates), scene in _estimates(number % _HYBRID_ROUNDS)
        ]
    )


@functools.cache
def _estimates(number: int) -> list[tuple[Tensor, Scene]]:
    """The noisy planes, their truth and both estimates, (4, N, EDGE, EDGE), with their scene."""
    rng, found = np.random.default_rng([2, number]), []
    for planes, movie in (
        [(1, False)] * 130 + [(6, False)] * 14 + [(6, True)] * 6 + [(48, True)] * 3
    ):
        light = microscope.scene(rng, planes, EDGE if planes > 1 else 2 * EDGE, movie)
        shape = (1, planes, 1) if movie else (1, 1, planes)
        noisy, clean = (x.reshape(*shape, *x.shape[1:]) for x in _expose(rng, light))
        scene = survey([noisy])
        noisy, clean = (torch.from_numpy(x) for x in (noisy, clean))
        if scene.swapped:
            noisy, clean = noisy.transpose(1, 2), clean.transpose(1, 2)
        if planes == 1:
            scene = replace(scene, timed=False)
        estimates = (run(noisy, Engine(fused=True), scene) for run in (auto.run, steps.cnn))
        whole = torch.stack([noisy, clean, *estimates]).flatten(1, 3)[:, :: 1 + (planes > 6)]
        found.append((whole.unfold(2, EDGE, EDGE).unfold(3, EDGE, EDGE).flatten(1, 3), scene))
    return found


def _expose(rng: np.random.Generator, light: Light) -> tuple[Light, Light]:
    return microscope.misjudged(rng, *microscope.expose(rng, microscope.emptied(rng, light)))


def _joined(parts: list[Examples]) -> Examples:
    octaves, hints, noise = (torch.cat(x) for x in zip(*parts, strict=True))
    return octaves, hints, noise
