"""Settings as the flags that reproduce them."""

import dataclasses
import json
from typing import Any

from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.settings import Settings


def to_argv(settings: Settings) -> list[str]:
    """The flags that reproduce `settings`. Defaults are left out."""
    method = settings.parameters
    values = vars(settings) | {"method": method.name}
    pairs = [(name, value) for name, value in values.items() if value != getattr(Settings, name)]
    if not isinstance(settings.noise, str):
        pairs = [pair for pair in pairs if pair[0] != "noise"] + _noise_flags(settings.noise)
    own = ((parameter, getattr(method, parameter.name)) for parameter in method.parameters())
    pairs += [(parameter.name, value) for parameter, value in own if value != parameter.default]
    words = []
    for name, value in pairs:
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            words += [flag(name), str(value)]
    return words


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _noise_flags(noise: NoiseModel | tuple[NoiseModel, ...]) -> list[tuple[str, Any]]:
    models = noise if isinstance(noise, tuple) else (noise,)
    if all(model == NoiseModel(model.gain, model.intercept) for model in models):
        return [pair for x in models for pair in (("gain", x.gain), ("intercept", x.intercept))]
    bare = (dataclasses.replace(model, warnings=(), points=()).to_dict() for model in models)
    stored = [{key: value for key, value in x.items() if value not in (None, [])} for x in bare]
    return [("noise", json.dumps(stored if len(stored) > 1 else stored[0], separators=(",", ":")))]
