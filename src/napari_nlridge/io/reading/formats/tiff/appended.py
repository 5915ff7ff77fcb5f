"""Frames or chunks that were appended to a file one by one, each with a header of its own."""

from __future__ import annotations

import itertools
import json
from dataclasses import replace

from tifffile import TiffFile, TiffPage, TiffPageSeries

from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.reading.arranging import arrange, in_order
from napari_nlridge.io.reading.formats.tiff.plan import Plan
from napari_nlridge.io.reading.formats.tiff.resolution import from_resolution
from napari_nlridge.io.reading.joining import as_movie, concatenate, frame_shape
from napari_nlridge.io.reading.source import Source

_MOST_CHANNELS = 3


def frames_plan(tif: TiffFile) -> Plan | None:
    """For a file of single frames, all alike. tifffile takes minutes to sort out thousands."""
    first, count = tif.pages.first, len(tif.pages)
    model = _as_frame(first)
    if count == 1 or first.shaped[0] > 1 or not model[1]:
        return None
    if any(_as_frame(tif.pages.get(i).aspage()) != model for i in range(1, count)):
        return None
    metadata = Metadata(scale=from_resolution(first), guessed=True)
    return Plan(first, "T", (count,), metadata.noting(_note(count)))


def _as_frame(page: TiffPage) -> tuple[object, ...]:
    """A page's form, whether its header describes just that page, and its name and resolution."""
    text = page.shaped_description or ""
    tags = json.loads(text) if text.startswith("{") else {}
    single = tags.get("shape") == list(page.shape) and tags.get("axes", page.axes) == page.axes
    return page.hash, single and not page.subifds, tags.get("name"), page.resolution


def _note(parts: int) -> str:
    return f"Its {parts:,} appended parts are read as one recording."


def join_appended(series: list[TiffPageSeries], sources: list[Source]) -> list[Source]:
    """One movie for each run of images that continue each other. Named images stay apart."""
    if len(series) != len(sources) or {x.kind for x in series} - {"shaped", "generic"}:
        return sources
    for before, after in itertools.pairwise(series):
        interleaved = before.keyframe.index + len(before) != after.keyframe.index
        if before.name != after.name or (before.kind == "generic" and interleaved):
            return sources
    runs = itertools.groupby(sources, _plane)
    return [source for _, run in runs for source in _join(list(run))]


def _plane(source: Source) -> tuple[object, ...]:
    axes, scale = source.metadata.axes or "", source.metadata.scale
    return source.shape[axes.index("Y") :], source.dtype, scale.get("X"), scale.get("Y")


def _join(parts: list[Source]) -> list[Source]:
    model = max(parts, key=lambda part: part.ndim)
    first, alike = (model.metadata.axes or "")[0], all(x.shape == model.shape for x in parts)
    if model.metadata.guessed:
        # Equal blocks of two or three planes are more likely the channels of one moment.
        whole = alike and first == "C" and model.shape[0] <= _MOST_CHANNELS
    else:
        whole = first != "T"
    note = _note(len(parts))
    frame = model.shape if whole and alike else frame_shape(parts)
    if len(parts) == 1 or frame is None:
        return parts
    if not whole or alike:
        movie = as_movie(parts, frame)
        return [replace(movie, metadata=movie.metadata.noting(note))]
    if len(parts) < 3 or any(part.shape != model.shape for part in parts[:-1]):
        return parts
    planes = concatenate(parts, frame)  # the last volume stops short
    planes = replace(planes, metadata=replace(model.metadata, guessed=True).noting(note))
    table = in_order(planes.shape[0], (len(parts), model.shape[0]))
    return arrange(planes, table, f"T{model.metadata.axes}")
