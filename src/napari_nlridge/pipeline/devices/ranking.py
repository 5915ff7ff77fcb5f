"""Which device some timings speak for, and the reason in words."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

_CLEAR_LEAD = 1.1
"""Timings are no more exact than this."""


@dataclass(frozen=True)
class Device:
    name: str
    reason: str
    """Why this one, in words."""
    fallback: bool = False
    """Whether this is the CPU because the computer's GPU cannot be used."""


def best_device(
    method: str, seconds: Mapping[str, float], faults: Mapping[str, str], busy: Collection[str] = ()
) -> Device:
    """A near tie goes to the CPU, which repeats its results exactly and needs no GPU's memory."""
    notes = [f"{name} {fault}" for name, fault in faults.items()]
    gpus = [name for name in seconds if name != "cpu"]
    if not gpus:
        return Device("cpu", "; ".join(notes), fallback=True)
    gpu = min(gpus, key=seconds.__getitem__)
    name, lag = "cpu", seconds[gpu] / seconds["cpu"]
    if math.isinf(lag):
        reason = f"{gpu} was too slow at {method} to finish its timing"
    elif lag >= _CLEAR_LEAD:
        reason = f"timed {lag:.1f} times as fast as {gpu} for {method}"
    elif 1 / lag >= _CLEAR_LEAD:
        name, reason = gpu, f"timed {1 / lag:.1f} times as fast as cpu for {method}"
    else:
        reason = f"timed about as fast as {gpu} for {method}"
    notes += [f"{other} was busy, and will be timed again" for other in busy if other != name]
    return Device(name, "; ".join([reason, *notes]))
