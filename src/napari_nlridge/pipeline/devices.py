"""Choosing the device, and running a method on it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..core.engine import Engine


@dataclass(frozen=True)
class Device:
    name: str
    reason: str
    """Why this one, in words."""


def available_devices() -> list[str]:
    names = [f"cuda:{i}" for i in range(torch.cuda.device_count())]
    return ["cpu", *names, *(["mps"] if torch.backends.mps.is_available() else [])]


def choose_device(wanted: str) -> Device:
    names = available_devices()
    if wanted == "auto":
        return Device(names[1], "the first GPU") if names[1:] else Device("cpu", "no GPU was found")
    name = {"cuda": "cuda:0", "mps:0": "mps"}.get(wanted, wanted)
    if name not in names:
        raise ValueError(
            f"Device {wanted!r} is not available. Use one of: {', '.join(names)}. "
            "Run `nlridge doctor` to see why."
        )
    return Device(name, "as requested")


def thread_count() -> int:
    """Torch's limit (OMP_NUM_THREADS, set_num_threads), numba's, or the cores we may use."""
    limits = [torch.get_num_threads()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    if os.environ.get("NUMBA_NUM_THREADS", "").isdigit():
        limits.append(int(os.environ["NUMBA_NUM_THREADS"]))
    return max(1, min(limits))


def run_on_device(
    run: Callable[[Tensor, Engine], Tensor],
    data: NDArray[np.float32],
    engine: Engine,
    device: str,
    backend: str,
) -> NDArray[np.float32]:
    name = choose_device(device).name
    engine = replace(engine, fused=name == "cpu" and backend == "auto", threads=thread_count())
    with torch.no_grad():
        return run(torch.from_numpy(data).to(name), engine).cpu().numpy()
