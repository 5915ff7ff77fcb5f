"""`invert`, and the filter that needs it, in float32 against float64."""

import numpy as np
import pytest
import torch

from napari_nlridge.core.engine.portable.filters import combine
from napari_nlridge.core.engine.portable.inversion import invert
from napari_nlridge.core.engine.search import STABILITY

COUNT, SIDE = 60, 7
N = SIDE**2


def edges(rng, k):
    """Nearly the same edge in each patch of a group, 10,000 noise levels high."""
    y, x = np.indices((SIDE, SIDE)).reshape(2, -1) - SIDE / 2
    angle = rng.uniform(0, 2 * np.pi, (COUNT, 1, 1))
    moves = np.sort(rng.random((COUNT, k, 1)) ** 3, 1)
    return 5000 * np.tanh((np.cos(angle) * y + np.sin(angle) * x + moves) / 1.5)


def few_shapes(rng, k):
    return 3000 * rng.normal(size=(COUNT, k, 3)) @ rng.normal(size=(COUNT, 3, N))


def outliers(rng, k):
    return 1e4 * (rng.random((COUNT, k, 1)) < 0.2) * rng.normal(size=(COUNT, 1, N))


@pytest.mark.parametrize("k", [1, 2, 7, 10, 11, 21, 41, 64, 90, 256])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_well_conditioned_matrices(k, scale):
    x = np.random.default_rng(k).normal(size=(3, k, 2 * k))
    matrices = x @ x.swapaxes(1, 2) / k + np.eye(k)
    given = torch.tensor(scale * matrices, dtype=torch.float32)
    assert invert(given) is given
    np.testing.assert_allclose(scale * given.double(), np.linalg.inv(matrices), atol=2e-6)


@pytest.mark.parametrize("k", [4, 10, 11, 16, 21, 32, 64, 120])
@pytest.mark.parametrize("signal", [edges, few_shapes, outliers])
def test_ill_conditioned_matrices_lose_no_more_than_rounding_must(signal, k):
    """That is the condition number times the precision, as for any stable method."""
    rng = np.random.default_rng(k)
    x = signal(rng, k) + rng.normal(size=(COUNT, k, N))
    x -= x.mean(1, keepdims=True)
    gram = x @ x.swapaxes(1, 2)
    gram += (0.1 * N + STABILITY * np.einsum("gii->g", gram))[:, None, None] * np.eye(k)
    matrices = torch.tensor(gram, dtype=torch.float32)
    exact = matrices.double().numpy()
    wanted = np.linalg.inv(exact)
    assert np.linalg.cond(exact).max() > 1e5

    found = invert(matrices).double().numpy()
    error = np.linalg.norm(found - wanted, axis=(1, 2)) / np.linalg.norm(wanted, axis=(1, 2))
    assert error.max() < np.finfo(np.float32).eps / 2 / STABILITY


@pytest.mark.parametrize("k", [N - 1, N, N + 1, 120])
@pytest.mark.parametrize("ridge", [0.01, 1])
@pytest.mark.parametrize("signal", [edges, few_shapes, outliers])
def test_combining_is_exact_enough_whichever_side_is_factored(signal, ridge, k):
    rng = np.random.default_rng(k)
    patches = torch.tensor(signal(rng, k) + rng.normal(size=(COUNT, k, N)), dtype=torch.float32)
    index, ridges = N * torch.arange(COUNT * k).view(COUNT, k), torch.full((COUNT,), ridge)

    def removed(dtype):
        image, own = patches.view(1, 1, -1, SIDE).to(dtype), ridges.to(dtype)
        parts, weights = combine(image, None, index, (1, SIDE, SIDE), own, 1 + own[None])
        return parts.view(-1, N) / weights.view(-1, N)[:, :1]

    error = removed(torch.float32) - removed(torch.float64)
    assert error.square().mean().sqrt() < 0.02  # of the noise
