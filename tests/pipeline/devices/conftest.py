from types import SimpleNamespace

import pytest
import torch
from torch.overrides import TorchFunctionMode

from napari_nlridge.pipeline.devices import choice as devices
from napari_nlridge.pipeline.devices import self_check


class PretendGpus(TorchFunctionMode):
    """Copies to "cuda:N" stay on the CPU, after going through `on_upload(tensor, name)`."""

    def __init__(self, state):
        super().__init__()
        self.state = state

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function is torch.Tensor.to and str(args[1]).startswith("cuda"):
            return self.state.on_upload(args[0].clone(), args[1])
        return function(*args, **(kwargs or {}))


@pytest.fixture
def gpus(monkeypatch):
    """A computer with `count` NVIDIA cards that compute on the CPU. Tests inject the failures."""
    state = SimpleNamespace(count=1, free=1 << 30, emptied=0, on_upload=lambda x, name: x)

    def empty_cache():
        state.emptied += 1

    monkeypatch.setattr(devices, "_cuda", lambda: (state.count, ""))
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda name: (state.free, 8 << 30))
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda name: "Pretend card")
    monkeypatch.setattr(torch.cuda, "empty_cache", empty_cache)
    self_check.wrong_result.cache_clear()
    with PretendGpus(state):
        yield state
    self_check.wrong_result.cache_clear()


@pytest.fixture
def trusted(gpus, monkeypatch):
    """The same, with cards that have passed their check."""
    monkeypatch.setattr(devices, "wrong_result", lambda name: None)
    return gpus
