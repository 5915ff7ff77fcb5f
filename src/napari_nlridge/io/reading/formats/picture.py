"""PNG, JPEG and BMP."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, ImageFile, JpegImagePlugin, PngImagePlugin

from napari_nlridge.io.metadata import Metadata
from napari_nlridge.io.reading.formats.cache import BlockCache
from napari_nlridge.io.reading.formats.palette import apply_palette
from napari_nlridge.io.reading.source import Source, UnreadableError, check_block, scenes

# Opened by class, since Image.open refuses the large images that stitching makes.
_CLASSES: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\x89": PngImagePlugin.PngImageFile,
    b"\xff": JpegImagePlugin.JpegImageFile,
    b"B": BmpImagePlugin.BmpImageFile,
}
_BEST_DEFLATE_RATIO = 1032


def open_scenes(path: Path, stack: ExitStack) -> list[Source]:
    with path.open("rb") as file:
        start = file.read(26)
    kind = _CLASSES[start[:1]]
    with kind(path) as image:
        mode, (width, height), form = image.mode, image.size, image.format
        if width * height > 8 * _BEST_DEFLATE_RATIO * path.stat().st_size:
            raise UnreadableError(
                f"{path.name} claims {width} x {height} pixels, more than the file can hold."
            )
        if getattr(image, "n_frames", 1) > 1:
            raise UnreadableError(f"{path.name} is an animation. Save it as a TIFF stack.")
        palette = image.palette.getdata() if mode == "P" and image.palette else None
        image.verify()
    deep = form == "PNG" and start[24] == 16  # Pillow would cut 16-bit colour down to 8 bits
    samples = {"RGB": 3, "CMYK": 3, "RGBA": 4}.get(mode)
    if deep and start[25] == 4:  # grey with transparency
        samples = None
    shape = (height, width, samples) if samples else (height, width)
    dtype = np.dtype(np.uint16 if deep else np.uint8)
    check_block(path, height * width * (samples or 1) * dtype.itemsize)

    def decode() -> NDArray[Any]:
        if deep:
            pixels = imagecodecs.png_decode(path.read_bytes()).reshape(height, width, -1)
            return pixels[..., :samples] if samples else pixels[..., 0]
        with kind(path) as image:
            plain = {"1": "L", "LA": "L", "CMYK": "RGB"}.get(mode)
            return np.asarray(image.convert(plain) if plain else image)

    cache = BlockCache()
    lossy = ("JPEG compression has altered the noise; use the original file if you have it.",)
    metadata = Metadata(notes=lossy if form == "JPEG" else ())
    source = Source(shape, dtype, lambda box: cache.get(0, decode)[box].copy(), metadata, (path,))
    labels = "YXS"[: len(shape)]
    if palette:
        order, entries = palette
        table = np.frombuffer(bytes(entries), np.uint8).reshape(-1, len(order))
        source, labels = apply_palette(source, labels, table[:, [order.index(x) for x in "RGB"]])
    return scenes(source, labels)
