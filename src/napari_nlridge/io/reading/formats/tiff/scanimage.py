"""ScanImage: pages sorted into time, depth and channels, wherever a file begins and ends."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, matlabstr2py

from napari_nlridge.io.metadata import Metadata, even_step, steps
from napari_nlridge.io.reading.arranging import arrange, tabulate
from napari_nlridge.io.reading.formats.tiff.pages import Pages
from napari_nlridge.io.reading.formats.tiff.resolution import from_resolution
from napari_nlridge.io.reading.source import Piece, Source


class _Header:
    """The settings, whose names have changed from version to version."""

    def __init__(self, text: str) -> None:
        entries = re.findall(r"([\w.]+(?: Number| Tag)?) ?= ?([^\r\n]+)", text)
        self._values = {key: value for key, value in entries if value.strip()}
        self._values |= {key.rpartition(".")[2]: value for key, value in self._values.items()}

    def get(self, name: str) -> Any:
        return matlabstr2py(self._values[name].strip()) if name in self._values else None

    def first(self, *names: str, default: Any = None) -> Any:
        return next(filter(None, map(self.get, names)), default)


@dataclass(frozen=True)
class _Scan:
    """The order of the pages: channels, in frames at one depth, in volumes."""

    channels: int
    depth: int
    repeats: int
    volume: int
    """Frames in a volume, with those during which the focus flies back."""
    fast: bool
    interval: float | None

    def sort(self, planes: Source, numbers: NDArray[np.intp]) -> list[Source]:
        frame, c = np.divmod(numbers, self.channels)
        volume, within = np.divmod(frame, self.volume)
        z, repeat = np.divmod(within, self.repeats)
        interval = self.interval
        if self.depth == 1:
            axes = {"T": frame}
        elif self.fast or self.repeats == 1:
            axes = {"T": volume, "Z": z, "Q": repeat}
            interval = interval * self.volume if interval and self.fast else None
        else:
            axes = {"Q": volume, "Z": z, "T": repeat}
        sizes = {"Z": math.ceil(self.volume / self.repeats), "C": self.channels}
        sizes |= {list(axes)[-1]: self.repeats} if self.depth > 1 else {}
        slowest = next(iter(axes))
        axes |= {slowest: axes[slowest] - axes[slowest].min(), "C": c}
        axes = {x: at for x, at in axes.items() if at.any() or sizes.get(x, 1) > 1}
        places = np.reshape(list(axes.values()), (len(axes), len(numbers))).T
        table = tabulate(places, [sizes.get(axis, 1) for axis in axes])
        metadata = replace(planes.metadata, scale=planes.metadata.scale | steps(T=interval))
        if frame[0]:
            metadata = metadata.noting(f"It begins at frame {frame[0] + 1:,} of its recording.")
        if extra := self.depth > 1 and self.volume - self.depth * self.repeats:
            metadata = metadata.noting(
                f"In each volume's last {extra} frame(s) the focus flew back."
            )
        return arrange(replace(planes, metadata=metadata), table, "".join(axes) + "YX")


def open_piece(tif: TiffFile, pages: Pages) -> list[Source]:
    page = pages.layout  # the settings are in Software since 2016, before in the description
    header = _Header(f"{page.description}\n{page.software}")
    saved = [n for n in range(1, 5) if header.get(f"savingChannel{n}")]  # version 3
    saved = saved or np.ravel(header.first("channelSave", "channelsSave", default=1)).tolist()
    averaged = header.first("logAverageFactor", "numAvgFramesSave", "loggingAverageFactor") or 1
    # The list is what was scanned. The step is only a field of the form, and may be stale.
    listed = header.get("SI.hStackManager.zs") or header.get("zs") or []
    depths = list(dict.fromkeys(np.ravel(listed).tolist()))
    scan = _scan(header, len(saved), int(averaged), len(depths))
    metadata = Metadata(channel_names=tuple(f"Channel {number}" for number in saved))
    z_step = header.first("actualStackZStepSize", "stackZStepSize", "zStepSize")
    if len(depths) > 1 and scan.depth > 1 and not (z_step := even_step(depths)):
        spelled = ", ".join(f"{z:g}" for z in depths[:12]) + ", ..." * (len(depths) > 12)
        metadata = metadata.noting(f"Its depths are uneven ({spelled} µm), so it has no z step.")
    scale = from_resolution(page) | steps(Z=z_step if scan.depth > 1 else None)
    planes = pages.source(page.shape, replace(metadata, scale=scale))
    first = _first_frame(header, Path(tif.filename).stem, int(averaged)) * len(saved)
    piece = Piece(planes, first, scan.sort)
    return [replace(x, piece=piece) for x in scan.sort(planes, first + np.arange(pages.count))]


def _scan(header: _Header, channels: int, averaged: int, depths: int) -> _Scan:
    planned = header.first("numSlices", "stackNumSlices", "numberOfZSlices", default=1)
    depth = int(header.first("actualNumSlices") or (depths if depths > 1 else planned))
    fast = bool(header.first("SI.hFastZ.enable", "scanimage.SI.hFastZ.enable", "fastZEnable"))
    fast = mode == "fast" if (mode := header.get("stackMode")) in ("fast", "slow") else fast
    each = header.first("framesPerSlice", "acqNumFrames", "numberOfFrames", default=1)
    if header.get("SI.hStackManager.enable") is False or (math.isinf(each) and not fast):
        depth, each = 1, 1
    if fast and header.first("numFramesPerVolume") != depth * each:
        each = 1
    repeats = max(int(each) // averaged, 1)
    volume = depth * repeats
    if fast and depth > 1:
        volume += int(
            header.first("numDiscardFlybackFrames", "fastZNumDiscardFrames", default=0)
        ) * bool(header.first("discardFlybackFrames", "fastZDiscardFlybackFrames"))
        stated = header.first("numFramesPerVolumeWithFlyback", "numFramesPerVolume", default=0)
        volume = (
            max(int(stated) // (averaged if each > 1 else 1), depth * repeats) if stated else volume
        )
    rate = header.first("scanFrameRate", "frameRate")
    return _Scan(channels, depth, repeats, volume, fast, averaged / rate if rate else None)


def _first_frame(header: _Header, stem: str, averaged: int) -> int:
    """How many frames of the acquisition were saved before this file."""
    if number := header.first("frameNumberAcquisition", "frameNumbers", "Frame Number"):
        return (int(number) - 1) // averaged
    each = header.first(
        "logFramesPerFile", "loggingFramesPerFile", "framesPerFile", default=math.inf
    )
    counter = re.search(r"\d{3}_(\d{3,})$", stem)  # the acquisition's number, then the file's
    return int(each) * max(int(counter[1]) - 1, 0) if counter and math.isfinite(each) else 0
