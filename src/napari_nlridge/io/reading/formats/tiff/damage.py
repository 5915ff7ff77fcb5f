"""Find that a TIFF was cut short, from its structure. tifffile reads on with what is left."""

from __future__ import annotations

import struct

from tifffile import TIFF, TiffFile

from napari_nlridge.io.reading.source import UnreadableError

# Besides the standard ones: MetaMorph's, FluoView's, Zeiss's and ImageJ's. Other makers' private
# tags may point anywhere in a sound file.
_NEEDED_TAGS = {*range(1000), 33628, 33629, 34361, 34412, 50839}


def truncated(tif: TiffFile, cause: str = "it ends before its last plane") -> UnreadableError:
    return UnreadableError(f"{tif.filename} is truncated: {cause}. Copy or export it again.")


def check_complete(tif: TiffFile) -> tuple[str, ...]:
    """Refuse a file whose chain of pages, or a header, runs past its end. Return any doubts."""
    check_tags(tif, tif.pages.first.offset)
    if _overflows(tif):
        return ()
    # A recorder that was never told to stop points at the end of the file. tifffile never does.
    link = _last_link(tif)
    if link != 0 and (link != tif.filehandle.size or tif.is_shaped):
        raise truncated(tif)
    check_tags(tif, tif.pages.get(len(tif.pages) - 1).offset)
    doubt = "Its last page announces another: it was never closed, or was cut off just there."
    return (doubt,) if link else ()


def check_closed(tif: TiffFile) -> None:
    """A file may hold less than its header plans only if its last page says that it is the last."""
    if not _overflows(tif) and _last_link(tif) != 0:
        raise truncated(tif)


def check_tags(tif: TiffFile, offset: int) -> None:
    """Refuse a page header, or a tag of it that is needed, which lies past the end of the file."""
    file, form = tif.filehandle, tif.tiff
    file.seek(offset)
    [count] = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    if offset + form.tagnosize + count * form.tagsize > file.size:
        raise truncated(tif, "it ends inside a page's header")
    entry = f"{form.byteorder}HH{2 * form.offsetformat[-1]}"
    for code, kind, length, place in struct.iter_unpack(entry, file.read(count * form.tagsize)):
        size = length * struct.calcsize(TIFF.DATA_FORMATS.get(kind, "0B"))
        if code in _NEEDED_TAGS and size > form.offsetsize and place + size > file.size:
            raise truncated(tif, "its header describes more than the file holds")


def _overflows(tif: TiffFile) -> bool:
    """ScanImage and LSM let their offsets overflow."""
    return tif.filehandle.size >= 2**31 and not tif.is_bigtiff


def _last_link(tif: TiffFile) -> int | None:
    tif.filehandle.seek(tif.pages.next_page_offset or 0)
    link = tif.filehandle.read(tif.tiff.offsetsize)
    return (
        struct.unpack(tif.tiff.offsetformat, link)[0] if len(link) == tif.tiff.offsetsize else None
    )
