"""The kinds of array that the API takes, and results of the same kind."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_nlridge.pipeline.casting import cast


def is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a module that nobody has imported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def unwrap(image: Any, same_type: bool = False) -> tuple[Any, Any, Callable[[Any], Any]]:
    """The pixels as a sliceable array, the axis labels if any, and a way to wrap a result."""
    if is_a(image, "xarray", "DataArray"):
        return image.data, image.dims, lambda result: image.copy(deep=False, data=result)
    if is_a(image, "torch", "Tensor"):
        torch, tensor = sys.modules["torch"], image.detach().cpu()
        pixels = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
        dtype = image.dtype if same_type else None
        return pixels, None, lambda result: torch.from_numpy(result).to(image.device, dtype)
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "iuf":
        pixels = np.ma.filled(image.astype(np.promote_types(image.dtype, np.float32)), np.nan)

        def masked(result: Any) -> Any:
            values = cast(
                np.where(image.mask, image.data, result), image.dtype if same_type else result.dtype
            )
            return np.ma.masked_array(values, image.mask, copy=True)

        return pixels, None, masked
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise TypeError(
            f"Expected an array, not the path {str(image)!r}. Read the file first, for instance "
            "with tifffile.imread, or use the command `nlridge denoise`."
        )
    if isinstance(image, Sequence) and hasattr(image, "shapes"):  # a multiscale napari layer's data
        image = image[0]
    if not all(hasattr(image, name) for name in ("shape", "dtype", "__getitem__")):
        image = np.asarray(image)
    return image, None, lambda result: result


def check_out(out: Any, pixels: Any) -> None:
    if tuple(getattr(out, "shape", ())) != tuple(pixels.shape):
        raise ValueError(f"out must be an array with the image's shape, {tuple(pixels.shape)}.")
    if getattr(out.dtype, "kind", "?") not in "iuf":
        raise TypeError(
            f"out is of type {out.dtype}. Give a numpy, memmap or zarr array of integers or floats."
        )
    if _share_storage(out, pixels):
        raise ValueError("out is the input, which is never written to. Give a separate array.")


def _share_storage(a: Any, b: Any) -> bool:
    if is_a(a, "xarray", "DataArray"):
        a = a.data
    if is_a(b, "dask.array", "Array"):  # the arrays that it reads are plain entries of its graph
        layers = (layer for layer in b.dask.layers.values() if layer.is_materialized())
        return any(_share_storage(a, entry) for layer in layers for entry in layer.values())
    if isinstance(a, np.memmap) and isinstance(b, np.memmap) and a.filename == b.filename:
        return a.offset < b.offset + b.nbytes and b.offset < a.offset + a.nbytes
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.shares_memory(a, b)
    if is_a(a, "zarr", "Array") and is_a(b, "zarr", "Array"):
        return str(a.store_path) == str(b.store_path)
    return a is b
