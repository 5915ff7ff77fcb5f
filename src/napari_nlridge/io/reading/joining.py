"""One recording from the parts in which it was saved."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_nlridge.io.reading.source import Region, Source
from napari_nlridge.pipeline.axes import guess_axes


def frame_shape(parts: Sequence[Source]) -> tuple[int, ...] | None:
    """The shape of one step along the parts' first axis, if that is all they differ in.

    A part of a single step may lack the axis.
    """
    frame = max(parts, key=lambda part: part.ndim).shape[1:]
    alike = all(frame in (x.shape, x.shape[1:]) and x.dtype == parts[0].dtype for x in parts)
    return frame if alike else None


def concatenate(parts: Sequence[Source], frame: tuple[int, ...]) -> Source:
    """The parts end to end. Each is one frame of this shape, or several along its first axis."""
    lengths = [1 if part.shape == frame else part.shape[0] for part in parts]
    starts = [0, *itertools.accumulate(lengths)]

    def read(region: Region) -> NDArray[Any]:
        wanted, blocks = region[0], []
        first = bisect.bisect_right(starts, wanted.start) - 1
        for i in range(first, bisect.bisect_left(starts, wanted.stop)):
            own = slice(max(wanted.start - starts[i], 0), min(wanted.stop - starts[i], lengths[i]))
            single = parts[i].shape == frame
            blocks.append(parts[i][region[1:]][None] if single else parts[i][(own, *region[1:])])
        return np.concatenate(blocks)

    files = tuple(dict.fromkeys(file for part in parts for file in part.files))
    return Source((starts[-1], *frame), parts[0].dtype, read, parts[0].metadata, files)


def as_movie(parts: Sequence[Source], frame: tuple[int, ...]) -> Source:
    """The parts end to end in time, which is a guess unless they call their first axis so."""
    movie, model = concatenate(parts, frame), max(parts, key=lambda part: part.ndim).metadata
    axes = model.axes or ""
    inner = axes[-len(frame) :]
    if model.guessed:  # what was guessed of a part's leading axes does not hold for the whole
        plane = inner[inner.index("Y") :]
        inner = guess_axes(movie.shape, ["T", *[""] * (len(frame) - len(plane)), *plane])[1:]
    channels = {} if "C" in inner else {"channel_names": (), "channel_colors": (), "inverted": ()}
    metadata = replace(
        model,
        axes=("Q" if "T" in inner else "T") + inner,
        guessed=model.guessed or axes != "T" + inner,
        scale={x: step for x, step in model.scale.items() if x != "Z" or "Z" in inner},
        **(channels if "C" in axes else {}),  # type: ignore[arg-type]
    )
    return replace(movie, metadata=metadata.noting(*(n for x in parts for n in x.metadata.notes)))


def from_pieces(parts: Sequence[Source]) -> list[Source]:
    """The recordings that files make up, where each file knows its place in its recording."""
    runs: list[list[Any]] = []
    for piece in (part.piece for part in parts if part.piece):
        last = runs[-1][-1] if runs else None
        follows = last and piece.first >= last.first + last.planes.shape[0]
        if last and follows and frame_shape([last.planes, piece.planes]):
            runs[-1].append(piece)
        else:
            runs.append([piece])
    sources = []
    for run in runs:
        planes = concatenate([piece.planes for piece in run], run[0].planes.shape[1:])
        planes = replace(planes, metadata=replace(planes.metadata, name=planes.files[0].stem))
        numbers = [piece.first + np.arange(piece.planes.shape[0]) for piece in run]
        sources += run[0].sort(planes, np.concatenate(numbers))
    return sources
