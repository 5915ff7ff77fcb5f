"""What is decided about a channel once, so that all its tiles and planes are treated alike."""

from dataclasses import dataclass, field, fields
from typing import Any

from numpy.typing import NDArray

from napari_nlridge.core.engine.search import Search

PLANE_HALO = 4
"""The planes that a block needs on each side, along an axis whose planes help each other."""
FRAME_REACH = 1
"""The same along T, and the frames searched, when Z helps as well."""
BANDS = tuple(1.1 * 0.66**n for n in range(8))
"""The middles of the bands of spatial frequency, where one is the highest that a row can hold."""

Prior = tuple[NDArray[Any], ...]
"""What a method learns from a channel, in arrays whose meaning is the method's own."""


def band_weight(radius: NDArray[Any], band: int) -> NDArray[Any]:
    """A band's share of these frequencies."""

    def rise(middle: float) -> NDArray[Any]:
        share = ((radius / middle - 0.66) / 0.34).clip(0, 1)
        return share * share * (3 - 2 * share)  # a kink would ring

    return rise(BANDS[band]) - (rise(BANDS[band - 1]) if band else 0)


@dataclass(frozen=True)
class Scene:
    sigma: float = 25.0
    """The noise level if the signal spanned 0..255, by which the papers choose parameters."""
    depth: int = 1
    """Planes along Z in a patch."""
    planes: int = 0
    """Planes searched on each side along Z."""
    frames: int = 0
    """Frames searched on each side along T."""
    swapped: bool = False
    """Whether T and Z change places before the method runs, because only time helps."""
    timed: bool = False
    """Whether time may help, and each frame has noise of its own."""
    fine: bool = False
    """Whether Z is sampled so finely that planes three apart still agree in detail."""
    fading: tuple[float, ...] = ()
    """The specimen's power in each of `BANDS` over that in the next; empty if it is not known."""
    prior: Prior = field(default=(), compare=False, repr=False)
    """What `Method.learn` returned."""

    def to_dict(self) -> dict[str, Any]:
        """For the record. The prior is left out: it follows from the image and the parameters."""
        return {x.name: getattr(self, x.name) for x in fields(self) if x.compare}

    @property
    def helping_axes(self) -> str:
        """Of Z and T, those along which planes are mixed."""
        return "T" if self.swapped else "Z" * (self.planes > 0) + "T" * (self.frames > 0)

    @property
    def mixed_axes(self) -> str:
        """The same for a method that reaches far, to which even unlike frames are of use."""
        return self.helping_axes + "T" * (self.timed and "T" not in self.helping_axes)

    def search(self, patch: int | None, group: int | None, radius: int, step: int) -> Search:
        """A paper's search in one plane, extended to the neighbouring planes that help.

        The window narrows as it gains planes, and the patch as it gains depth, so that the work
        and the number of pixels that must agree stay much the same.
        """
        assert patch and group, "resolve the method first"
        if self.helping_axes:
            radius = max(2 * radius // 5, min(radius, 7))
        if self.depth > 1:
            patch, step = (max(round(2 * n / 3), min(n, 3)) for n in (patch, step))
        return Search(
            (self.depth, patch, patch),
            group,
            (self.frames, self.planes, radius, radius),
            (1, max(self.depth // 2, 1), step, step),
        )
