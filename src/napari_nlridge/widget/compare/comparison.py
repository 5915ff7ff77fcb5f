"""One viewer's results beside their sources: the flip, the curtain, and their shared contrast.

It belongs to the viewer, so that results still look right once the dock is closed.
"""

import contextlib
from typing import Any
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from qtpy.QtCore import QObject, Signal

from napari_nlridge.widget import versions
from napari_nlridge.widget.compare.curtain import Curtain
from napari_nlridge.widget.compare.cuts import pairs, plan_cuts
from napari_nlridge.widget.compare.stencil import FAR, Cut, Stencil
from napari_nlridge.widget.layers import overlays
from napari_nlridge.widget.listening import Listening

KEY = "B"
_LINKED = ("contrast_limits", "gamma", "colormap", "interpolation2d")


class Comparison(QObject):
    changed = Signal()

    @classmethod
    def of(cls, viewer: ViewerModel) -> "Comparison":
        canvas = versions.drawn_canvas(viewer)
        return (canvas and canvas.native.findChild(cls)) or cls(viewer)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer, self._canvas = viewer, versions.drawn_canvas(viewer)
        super().__init__(self._canvas and self._canvas.native)
        self.share: float | None = None
        """Of the canvas, from its left, that shows the originals. None if that is nothing."""
        self._stencils: WeakKeyDictionary[Any, Stencil] = WeakKeyDictionary()
        self._linking = False
        listening = Listening()
        listening.to(viewer.layers.events, self._layer_edited)
        self.destroyed.connect(lambda: listening.stop())
        if self._canvas is not None:
            self.curtain = Curtain(self._canvas.native)
            self.curtain.dragged.connect(self.show)
            self._canvas.events.draw.connect(lambda event: self._cut(), position="first")
            listening.to(versions.grid(viewer).events.enabled, lambda event: self._reconsider())
            with contextlib.suppress(ValueError):  # the user has given the key another job
                viewer.bind_key(KEY, lambda viewer: self.flip())

    @property
    def possible(self) -> bool:
        side_by_side = versions.grid(self._viewer).enabled
        return self._canvas is not None and not side_by_side and bool(pairs(self._viewer))

    def flip(self) -> None:
        self.show(None if self.share == 1 else 1.0)

    def draw_curtain(self, wanted: bool) -> None:
        self.show(0.5 if wanted else None)

    def show(self, share: float | None) -> None:
        self.share = share if self.possible else None
        if self.share is not None:
            for source in pairs(self._viewer).values():
                if not source.visible:
                    source.visible = True
        if self._canvas is not None:
            self.curtain.put(self.share)
            self._canvas.native.update()
        self.changed.emit()

    def _reconsider(self) -> None:
        if self.share is not None and not self.possible:
            self.show(None)
        self.changed.emit()

    def _layer_edited(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "visible"):
            self._reconsider()
            if self._canvas is None and event.type == "inserted":
                self._hide_under(event.value)
        elif event.type in _LINKED and not self._linking:
            self._linking = True
            try:
                self._link(event.sources[0], event.type)
            finally:
                self._linking = False

    def _link(self, edited: Any, name: str) -> None:
        viewer, value = self._viewer, getattr(edited, name)
        source = overlays.source_of(viewer, edited) or edited
        for layer in viewer.layers:
            related = layer is source or overlays.source_of(viewer, layer) is source
            if related and layer is not edited:
                setattr(layer, name, value)

    def _hide_under(self, result: Any) -> None:
        """With no canvas to cut, the next best: a channel must not be added to itself."""
        source = overlays.source_of(self._viewer, result)
        if source is not None and result.blending in overlays.SEE_THROUGH:
            source.visible = False

    def _cut(self) -> None:
        """Before each drawing, so that no change to a layer or to the view can be missed."""
        curtain = -FAR if self.share is None else FAR if self.share == 1 else 2 * self.share - 1
        cuts = plan_cuts(self._viewer, curtain)
        for layer, visual in self._canvas.layer_to_visual.items():
            # An image too large for one texture is drawn in several.
            for node in getattr(visual.node, "adopted_children", [visual.node]):
                if layer in cuts and node not in self._stencils:
                    node.attach(self._stencils.setdefault(node, Stencil()))
                if node in self._stencils:
                    self._stencils[node].cut(cuts.get(layer, Cut()), curtain, layer.blending)
