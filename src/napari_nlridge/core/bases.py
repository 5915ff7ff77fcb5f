"""The transforms in which a group of patches is sparse."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .search import Patch

Matrix = NDArray[np.float64]


def cosine(size: int) -> Matrix:
    """The orthonormal DCT-II; each row is a basis function."""
    return _unit_rows(np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size))


def haar(size: int) -> Matrix:
    """The orthonormal Haar wavelet transform of a power of two."""
    return _wavelet(size, (1, 1))


def biorthogonal(size: int) -> Matrix:
    """The periodic bior1.5 wavelet transform, or the DCT if `size` is not a power of two."""
    if size & (size - 1):
        return cosine(size)
    return _wavelet(size, (3, -3, -22, 22, 128, 128, 22, -22, -3, 3))


def _wavelet(size: int, low_pass: tuple[int, ...]) -> Matrix:
    coarse = np.eye(size)
    details: list[Matrix] = []
    while len(coarse) > 1:
        details.insert(0, coarse[0::2] - coarse[1::2])
        shifts = enumerate(low_pass, 1 - len(low_pass) // 2)
        coarse = np.sum([tap * np.roll(coarse, -shift, 0)[0::2] for shift, tap in shifts], axis=0)
    return _unit_rows(np.concatenate([coarse, *details]))


def _unit_rows(matrix: Matrix) -> Matrix:
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Basis:
    """A separable transform of patches. Its first coefficient is the patch's mean, scaled."""

    patch: Patch
    in_plane: NDArray[np.float32]
    """Forward and inverse, to the right of a flattened plane. The inverse applies `window`."""
    across_planes: NDArray[np.float32]
    """Forward and inverse, to the left of a patch's planes."""
    window: tuple[Matrix, ...]
    """The weight of a patch's pixels in the aggregation, along each of its axes."""


@functools.cache
def basis(patch: Patch, wavelet: bool, taper: float) -> Basis:
    """bior1.5 or the DCT in the plane, the DCT across planes, and a Kaiser window of β `taper`."""
    depth, height, width = patch
    transform = biorthogonal if wavelet else cosine
    window = (np.ones(depth), np.kaiser(height, taper), np.kaiser(width, taper))
    forward = np.kron(transform(height), transform(width)).T
    inverse = np.linalg.inv(forward) * np.kron(window[1], window[2])
    across = np.array([cosine(depth), cosine(depth).T], np.float32)
    return Basis(patch, np.array([forward, inverse], np.float32), across, window)
