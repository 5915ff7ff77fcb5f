"""Leaves parts of a layer undrawn. napari can clip only volumes, so this is a filter for vispy."""

from dataclasses import dataclass
from typing import Any

from vispy.visuals.filters import Filter
from vispy.visuals.shaders import Function, Varying

Row = tuple[float, float, float]
Hole = tuple[Row, Row]
"""Takes the scene's (x, y, 1) to two numbers, which are both between 0 and 1 inside the hole."""

FAR = 2.0  # the canvas runs from -1 to 1

# Left undrawn, the lowest of such layers would let the canvas's own colour into the sum.
_NEUTRAL = {"additive": 0.0, "minimum": 1.0, "multiplicative": 1.0}
_VERTEX = "void stencil() { $position = gl_Position; }"
_FRAGMENT = """
void stencil() {
    float x = $position.x / $position.w;
    bool hidden = x < $span.x || x >= $span.y;
    if (hidden || (x >= $span.z && $in_hole($to_scene($position).xy) > 0.)) {
        if ($span.w < 0.) discard;
        gl_FragColor = vec4(vec3($span.w), 1.);
    }
}
"""


@dataclass
class Cut:
    """A layer is drawn from `left` to `right` on the canvas, but for holes right of the curtain."""

    left: float = -FAR
    right: float = FAR
    holes: tuple[Hole, ...] = ()


class Stencil(Filter):
    def __init__(self) -> None:
        super().__init__(vcode=Function(_VERTEX), fcode=Function(_FRAGMENT), fpos=9)
        self.vshader["position"] = self.fshader["position"] = Varying("v_stencil", "vec4")
        self._span: tuple[float, ...] = ()
        self._holes: tuple[Hole, ...] | None = None
        self.cut(Cut(), -FAR, "")

    def cut(self, cut: Cut, curtain: float, blending: str) -> None:
        """Each change asks for another drawing, so only real ones are passed on."""
        span = (cut.left, cut.right, curtain, _NEUTRAL.get(blending, -1.0))
        if span != self._span:
            self.fshader["span"] = self._span = span
        if cut.holes == self._holes:
            return
        if self._holes is None or len(cut.holes) != len(self._holes):
            self._in_hole = self.fshader["in_hole"] = _hole_test(len(cut.holes))
        self._holes = cut.holes
        for number, (down, across) in enumerate(cut.holes):
            self._in_hole[f"down{number}"], self._in_hole[f"across{number}"] = down, across

    def _attach(self, visual: Any) -> None:
        super()._attach(visual)
        self._visual = None  # or it would keep a deleted layer's pixels in memory
        self.fshader["to_scene"] = visual.get_transform("render", "scene")


def _hole_test(count: int) -> Function:
    tests = "".join(
        f"at = vec2(dot($down{n}, vec3(point, 1.)), dot($across{n}, vec3(point, 1.)));\n"
        "if (min(at.x, at.y) >= 0. && max(at.x, at.y) <= 1.) return 1.;\n"
        for n in range(count)
    )
    return Function(f"float in_hole(vec2 point) {{\nvec2 at;\n{tests}return 0.;\n}}")
