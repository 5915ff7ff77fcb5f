"""What is decided about a channel once, so that all its tiles and planes are treated alike."""

from dataclasses import dataclass

from .search import Search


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

    def search(self, patch: int | None, group: int | None, radius: int, step: int) -> Search:
        """A paper's search in one plane, extended to the neighbouring planes that help."""
        assert patch and group, "resolve the method first"
        return Search(
            (self.depth, patch, patch),
            group,
            (self.frames, self.planes, radius, radius),
            (1, 1, step, step),
        )


PLANE_HALO = 3
FRAME_HALO = 3
