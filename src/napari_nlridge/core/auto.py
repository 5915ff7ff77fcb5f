"""This project's own recipe."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .method import Method
from .nl_ridge import NLRidge

if TYPE_CHECKING:
    from torch import Tensor

    from .engine import Engine
    from .scene import Scene


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The project's best recipe. It has no parameters, and may improve between releases."""

    name = "auto"
    title = "Automatic"
    summary = "The cleanest result on microscope images; start here"
    citation = NLRidge.citation
    uses_neighbors = True

    @property
    def halo(self) -> int:
        return NLRidge().halo

    @property
    def sweeps(self) -> int:
        return 4

    def run(self, noisy: Tensor, engine: Engine, scene: Scene) -> Tensor:
        return NLRidge().resolve(scene).run(noisy, engine, scene)
