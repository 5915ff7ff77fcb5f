"""TIFF and its relatives: ImageJ, OME, Micro-Manager, ScanImage and LSM."""

from __future__ import annotations

import logging
import math
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPageSeries

from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.ome_xml import parse_image
from napari_nlridge.io.reading.formats import tiff_dialects
from napari_nlridge.io.reading.formats.palette import apply_palette
from napari_nlridge.io.reading.formats.tiff_pages import SeriesPages
from napari_nlridge.io.reading.source import POSITION, UNLABELLED, Source, UnreadableError, scenes

_PREVIEW_NAMES = re.compile(r"(thumbnail|label|macro|overview)( image)?", re.IGNORECASE)
# tifffile logs these and carries on with what is left: a standard tag, or LSM's or
# ImageJ's metadata, lies past the end of the file, or the pixels fall short of the description.
_LOSSES = re.compile(
    r"TiffTag (\d{3}|34412|50839) .*invalid value offset"
    r"|ImageJ series metadata invalid|shaped series failed to reshape|corrupted tag list"
)
_GRAY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_SMALLEST_PAGE = 16  # bytes


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    with _complaints() as complaints, ExitStack() as files:
        tif, root, described_by = _open_dataset(path, files)
        if not tif.pages:
            raise ValueError("its first page lies past the end of the file")
        if root is not None:
            _check_claims(path, root, tif)
        every = tif.series
        _check_chain(tif)
        largest = max(series.keyframe.size for series in every)
        sources = [
            source
            for series in every
            if not _is_preview(series, largest)
            for source in _open_series(path, tif, series, root)
        ]
        if loss := next(filter(_LOSSES.search, complaints), None):
            raise ValueError(f"its header describes more than the file holds ({loss})")
    return [replace(s, files=tuple(dict.fromkeys(s.files + described_by))) for s in sources]


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs on this thread, keeping it off the terminal."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(re.sub(r"^<[^>]*> ", "", record.getMessage()))
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield messages
    finally:
        logger.removeFilter(collect)


def _open_dataset(
    path: Path, files: ExitStack
) -> tuple[TiffFile, Element | None, tuple[Path, ...]]:
    """Open `path` with the OME-XML of the whole set of files that it belongs to."""
    if path.suffix.lower() == ".ome":
        companion = ElementTree.parse(path).getroot()
        member = companion.find(".//{*}TiffData/{*}UUID[@FileName]")
        if member is None:
            raise UnreadableError(f"{path.name} names no TIFF file. Export it as OME-TIFF.")
        xml = ElementTree.tostring(companion, "unicode")
        first = TiffFile(path.parent / member.attrib["FileName"], omexml=xml)
        return files.enter_context(first), companion, (path,)
    # Told of ScanImage, tifffile infers the pages from the file's size and can miss the last.
    # That is needed only past 2 GB, where old versions let their offsets overflow.
    flags: dict[str, Any] = {"is_scanimage": False} if path.stat().st_size < 2**31 else {}
    tif = files.enter_context(TiffFile(path, **flags))
    try:
        root = ElementTree.fromstring(tif.ome_metadata) if tif.pages and tif.ome_metadata else None
    except ElementTree.ParseError:
        if not (tif.is_imagej or tif.is_micromanager):  # these describe the image a second time
            raise
        root = None
    link = None if root is None else root.find("{*}BinaryOnly")
    if link is not None:
        master = path.parent / link.get("MetadataFile", "")
        if master.is_file() and not master.samefile(path):
            return _open_dataset(master, files)
    return tif, root, ()


def _check_claims(path: Path, root: Element, tif: TiffFile) -> None:
    """Refuse OME-XML that cannot be met, before tifffile makes room for every plane in it."""
    names = {uuid.attrib["FileName"] for uuid in root.iterfind(".//{*}UUID[@FileName]")}
    members = [path.parent / name for name in sorted(names)] if len(names) > 1 else []
    absent = [member.name for member in members if not member.is_file()]
    if absent and not tif.is_mmstack:
        raise UnreadableError(
            f"{path.name} is one of a set of {len(members)} files, and {absent[0]} is missing. "
            "Put all of them in one folder, under their original names."
        )
    room = tif.filehandle.size + sum(m.stat().st_size for m in members if m.is_file())
    counts = [
        *(
            math.prod(int(p.get(f"Size{x}", 1)) for x in "ZCT")
            for p in root.iterfind(".//{*}Pixels")
        ),
        *(int(data.get("PlaneCount", 0)) for data in root.iterfind(".//{*}TiffData")),
    ]
    if max(counts, default=0) > room / _SMALLEST_PAGE:
        raise UnreadableError(f"{path.name} claims {max(counts):,} planes, more than it can hold.")


def _check_chain(tif: TiffFile) -> None:
    """The last page must say that it is the last: tifffile just stops where a file was cut."""
    file = tif.filehandle
    if file.size >= 2**31 and not tif.is_bigtiff:
        return  # ScanImage and LSM let their offsets overflow
    file.seek(tif.pages.next_page_offset or 0)
    link = file.read(tif.tiff.offsetsize)
    # A recorder that was never told to stop points at the end of the file.
    if len(link) < tif.tiff.offsetsize or struct.unpack(tif.tiff.offsetformat, link)[0] not in (
        0,
        file.size,
    ):
        raise UnreadableError(
            f"{tif.filename} is truncated: it ends before its last plane. Copy or export it again."
        )


def _is_preview(series: TiffPageSeries, largest: int) -> bool:
    named = _PREVIEW_NAMES.fullmatch(series.name)
    return series.keyframe.size < largest and bool(named or series.keyframe.is_reduced)


def _open_series(
    path: Path, tif: TiffFile, series: TiffPageSeries, root: Element | None
) -> list[Source]:
    pages, page = SeriesPages(series), series.keyframe
    shape, labels = series.shape, _labels(series)
    if page.is_scanimage and series.kind in ("scanimage", "uniform", "generic"):
        metadata, sizes = tiff_dialects.from_scanimage(tif, len(series))
        shape, labels = (*sizes.values(), *page.shape), "".join(sizes) + page.axes
    else:
        metadata = _metadata(tif, series, root)
    if pages.missing > 0:
        shortfall = f"{pages.claimed:,} planes but holds {pages.claimed - pages.missing:,}"
        if series.kind != "mmstack":  # Micro-Manager leaves gaps by design
            raise UnreadableError(f"{path.name} claims {shortfall}. Copy or export it again.")
        metadata = replace(metadata, notes=(f"It plans {shortfall}; the others are black.",))
    if root is not None and root.find("{*}BinaryOnly") is not None:
        note = "The file that describes this set is missing, so only its own planes are read."
        metadata = replace(metadata, notes=(*metadata.notes, note))
    source = Source(shape, series.dtype, pages.reader(shape), metadata, pages.files)
    indexed = page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None
    if indexed and "C" not in labels and series.kind not in ("ome", "lsm"):
        table = np.asarray(page.colormap).T
        table = table >> 8 if table.max() > 255 else table
        source, labels = apply_palette(source, labels, table.astype(np.uint8))
    return scenes(source, labels)


def _labels(series: TiffPageSeries) -> str:
    positions = {"lsm": "PM", "mmstack": "R", "ndtiff": "R"}.get(series.kind, "")
    kinds = dict.fromkeys("IQ", UNLABELLED) | dict.fromkeys(positions, POSITION)
    if series.kind == "ome":
        del kinds["Q"]
    if series.kind == "shaped" and series.axes.endswith("SYX"):
        kinds["S"] = UNLABELLED  # tifffile takes any stack of three or four planes for RGB
    elif series.keyframe.photometric in _GRAY and "C" not in series.axes:
        kinds["S"] = "C"
    return "".join(kinds.get(x, x if x in "TCZYXS" else "Q") for x in series.axes.upper())


def _metadata(tif: TiffFile, series: TiffPageSeries, root: Element | None) -> Metadata:
    if tif.is_lsm:
        return tiff_dialects.from_lsm(tif)
    images = [] if root is None else root.findall("{*}Image")
    if root is not None and images and series.kind in ("ome", "mmstack"):
        if len(images) == len(tif.series):
            image = images[tif.series.index(series)]
        else:
            image = next((x for x in images if x.get("Name") == series.name), images[0])
        metadata = parse_image(root, image)
        if series.kind == "mmstack" and "R" in series.axes:  # these describe one position
            metadata = replace(metadata, name="", origin={})
    elif tif.is_imagej:
        metadata = tiff_dialects.from_imagej(tif, series)
    else:
        metadata = Metadata(scale=tiff_dialects.from_resolution(series.keyframe))
    return tiff_dialects.with_micromanager(tif, metadata) if tif.is_micromanager else metadata
