"""The formats that can be written, and the file names that ask for them."""

from pathlib import Path

FORMATS = ("tif", "ome.tif", "ome.zarr", "h5")
ENDINGS = ".tif, .ome.tif, .ome.zarr or .h5"
_ENDINGS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".ome.btf"), "ome.tif"),
    **dict.fromkeys((".tif", ".tiff"), "tif"),
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome.zarr"),
    **dict.fromkeys((".h5", ".hdf5"), "h5"),
}


def split_name(name: str) -> tuple[str, str, str | None]:
    """A file name's stem, its ending, and the format written under that ending, if any."""
    for ending, form in _ENDINGS.items():
        if name.lower().endswith(ending):
            return name[: -len(ending)], name[-len(ending) :], form
    return Path(name).stem, Path(name).suffix, None
