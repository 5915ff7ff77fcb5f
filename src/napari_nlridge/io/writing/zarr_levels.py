"""A written OME-Zarr as lazy arrays for a viewer."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_nlridge import late
from napari_nlridge.io.writing.layout import Layout


def lazy_levels(path: str | Path, axes: str, shape: Sequence[int]) -> list[Any]:
    """The pyramid that `write_job` stored, finest first, as dask arrays in the job's own axes."""
    group: Any = late.zarr.open_group(path, mode="r")
    layout = Layout(axes, tuple(shape), late.zarr_writer.ORDER)
    datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
    return [layout.restore(late.dask_array.from_zarr(group[level["path"]])) for level in datasets]
