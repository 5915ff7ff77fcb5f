from types import SimpleNamespace

import pytest
import torch

from napari_nlridge.pipeline.devices import choice as devices
from napari_nlridge.pipeline.devices import self_check


@pytest.fixture
def gpus(monkeypatch):
    """A computer with `count` NVIDIA cards that compute on the CPU. Tests inject the failures."""
    state = SimpleNamespace(count=1, free=1 << 30, emptied=0, on_upload=lambda x, name: x)

    def empty_cache():
        state.emptied += 1

    def to(tensor, *where, copy=torch.Tensor.to, **keywords):
        """Copies to "cuda:N" stay on the CPU, after going through `on_upload(tensor, name)`."""
        if where and str(where[0]).startswith("cuda"):
            return state.on_upload(tensor.clone(), where[0])
        return copy(tensor, *where, **keywords)

    monkeypatch.setattr(torch.Tensor, "to", to)
    monkeypatch.setattr(devices, "_cuda", lambda: (state.count, ""))
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda name: (state.free, 8 << 30))
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda name: "Pretend card")
    monkeypatch.setattr(torch.cuda, "empty_cache", empty_cache)
    self_check.wrong_result.cache_clear()
    yield state
    self_check.wrong_result.cache_clear()


@pytest.fixture
def trusted(gpus, monkeypatch):
    """The same, with cards that have passed their check."""
    monkeypatch.setattr(devices, "wrong_result", lambda name: None)
    return gpus
