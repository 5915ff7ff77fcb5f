"""The kinds of array that the API takes, and results of the same kind."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def is_a(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a module that nobody has imported."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def unwrap(image: Any) -> tuple[Any, Any, Callable[[Any], Any]]:
    """The pixels as a sliceable array, the axis labels if any, and a way to wrap a result."""
    if is_a(image, "xarray", "DataArray"):
        return image.data, image.dims, lambda result: image.copy(deep=False, data=result)
    if is_a(image, "torch", "Tensor"):
        torch, tensor = sys.modules["torch"], image.detach().cpu()
        brain_float = tensor.dtype == torch.bfloat16  # numpy has no such type
        pixels = (tensor.float() if brain_float else tensor).numpy()
        return pixels, None, lambda result: torch.from_numpy(result).to(image.device)
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise TypeError(
            f"Expected an array, not the path {str(image)!r}. Read the file first, for instance "
            "with tifffile.imread, or use the command `nlridge denoise`."
        )
    if is_a(image, "napari.layers._multiscale_data", "MultiScaleData"):
        image = image[0]
    if not all(hasattr(image, name) for name in ("shape", "dtype", "__getitem__")):
        image = np.asarray(image)
    return image, None, lambda result: result


def check_out(out: Any, pixels: Any) -> None:
    if tuple(getattr(out, "shape", ())) != tuple(pixels.shape):
        raise ValueError(f"out must be an array with the image's shape, {tuple(pixels.shape)}.")
    if np.dtype(out.dtype).kind not in "iuf":
        raise TypeError(f"out is of type {out.dtype}. Give an integer or float array.")
    if _share_storage(out, pixels):
        raise ValueError("out is the input, which is never written to. Give a separate array.")


def _share_storage(a: Any, b: Any) -> bool:
    if isinstance(a, np.memmap) and isinstance(b, np.memmap) and a.filename == b.filename:
        return a.offset < b.offset + b.nbytes and b.offset < a.offset + a.nbytes
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.shares_memory(a, b)
    if is_a(a, "zarr", "Array") and is_a(b, "zarr", "Array"):
        return str(a.store_path) == str(b.store_path)
    return a is b
