"""What to denoise: the layers, the meaning of their axes, and how much of them."""

import itertools
from weakref import WeakKeyDictionary

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from napari.components import ViewerModel
from napari.layers import Image, Shapes
from qtpy.QtCore import Signal

from napari_nlridge.pipeline.axes import check_axes, describe_axes
from napari_nlridge.widget.forms.controls import Form, Note, button, offer
from napari_nlridge.widget.layers import geometry, overlays
from napari_nlridge.widget.layers.description import find_axes

_OTHER = "other"


class SourceForm(Form):
    refreshed = Signal()  # by the viewer, where `changed` is by the user

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self._viewer = viewer
        self._found: WeakKeyDictionary[Image, tuple[object, str, bool]] = WeakKeyDictionary()
        self._corrected: WeakKeyDictionary[Image, str] = WeakKeyDictionary()
        self.layer, self.axes, self.letters = ComboBox(), ComboBox(), LineEdit()
        self.scope, self.shapes = ComboBox(), ComboBox()
        self.all_selected, self.preview = CheckBox(), CheckBox(text="Live preview")
        self.hint, self.guess, self.preview_note = Note(), Note(), Note()
        self.draw = button("Draw", "Add a Shapes layer and start drawing a rectangle.")
        self.layer.changed.connect(self._layer_picked)
        self.axes.changed.connect(self._axes_picked)
        self.letters.changed.connect(self._axes_typed)
        self.draw.clicked.connect(self._start_drawing)

        self.add("Layer", self.layer, "The image to denoise. The result is a new layer.")
        self.add_wide(self.hint)
        self.add("", self.all_selected, "Denoise each layer that is selected in the layer list, "
                 "with its own noise estimate. Use this for channels.")  # fmt: skip
        self.add("Axes", self.axes, "What the sliders under the image stand for. Neighbouring "
                 "z-planes help each other; channels are never mixed.")  # fmt: skip
        self.add("Order", self.letters, "One letter for each axis: T time, Z depth, C channel, "
                 "Y and X the image, S the colours of RGB, Q anything else.")  # fmt: skip
        self.add_wide(self.guess)
        self.add("Apply to", self.scope, "Try a plane or a region first if the image is large. "
                 "A region is the box around the selected shapes, in every plane.")  # fmt: skip
        self.add("Region", self.shapes, "The Shapes layer that holds the region.", self.draw)
        self.add("", self.preview, "Denoise what you see now, and follow as you move the view or "
                 "change a setting.")  # fmt: skip
        self.add_wide(self.preview_note)
        self.refresh()

    def refresh(self) -> None:
        """Bring the lists up to date with the viewer's layers."""
        layers = self._viewer.layers
        images = [x for x in layers if isinstance(x, Image) and not overlays.is_transient(x)]
        chosen = self.layer.value
        if chosen not in images:
            originals = [layer for layer in images if not overlays.made_here(layer)]
            active = layers.selection.active
            chosen = active if active in images else next(reversed(originals), None)
        offer(self.layer, [(layer.name, layer) for layer in reversed(images)], chosen)
        drawn = [(layer.name, layer) for layer in reversed(layers) if isinstance(layer, Shapes)]
        offer(self.shapes, drawn, self.shapes.value)
        self._offer_for_layer()
        self.arrange()
        self.refreshed.emit()

    def follow_selection(self) -> None:
        """Take up the layer that the user selects, unless it is a result to be looked at."""
        active = self._viewer.layers.selection.active
        if active in self.layer.choices and not overlays.made_here(active):
            self.layer.value = active
        self.arrange()

    def layers(self) -> list[Image]:
        if self.all_selected.value and len(selected := self._selected()) > 1:
            return selected
        return [self.layer.value]

    def axes_of(self, layer: Image) -> str:
        """The user's choice for this layer, or for the chosen one if alike; else what was found."""
        shape = _shape(layer)
        for giver in (layer, self.layer.value):
            if giver in self._corrected and _shape(giver) == shape:
                return check_axes(self._corrected[giver], shape)
        return self._find(layer)[0]

    def corrected_axes(self) -> str | None:
        layer = self.layer.value
        return self.axes_of(layer) if layer in self._corrected else None

    def correct_axes(self, axes: str) -> None:
        layer = self.layer.value
        if layer is not None and len(axes) == len(_shape(layer)):
            self._corrected[layer] = axes
            self.refresh()

    def region_of(self, layer: Image) -> geometry.Region:
        if self.scope.value == "plane":
            return geometry.current_plane(self._viewer, layer)
        if self.scope.value == "all":
            return geometry.whole(layer)
        if self.shapes.value is None:
            raise ValueError("There is no region yet. Press Draw, then drag over the image.")
        return geometry.drawn_region(self._viewer, layer, self.shapes.value)

    def arrange(self) -> None:
        layer, selected = self.layer.value, len(self._selected())
        loaded = layer is not None
        stack = loaded and layer.ndim > 2
        self.hint.say("" if loaded else "Open an image, or try File > Open Sample > NL-Ridge.")
        self.all_selected.text = f"All {selected} selected layers"
        self.show_row(self.all_selected, selected > 1)
        self.show_row(self.axes, stack)
        self.show_row(self.letters, stack and self.axes.value == _OTHER)
        self.show_row(self.scope, loaded)
        self.show_row(self.shapes, loaded and self.scope.value == "region")
        self.show_row(self.preview, loaded)
        guessed = stack and layer not in self._corrected and self._find(layer)[1]
        self.guess.say("Guessed from the shape. Correct it if wrong." if guessed else "")

    def _selected(self) -> list[Image]:
        selection = self._viewer.layers.selection
        return [layer for layer in reversed(self.layer.choices) if layer in selection]

    def _find(self, layer: Image) -> tuple[str, bool]:
        """`find_axes`, which may open a file, asked again only if the layer has changed."""
        key = (_shape(layer), layer.axis_labels)
        if layer not in self._found or self._found[layer][0] != key:
            if layer in self._found:
                self._corrected.pop(layer, None)
            self._found[layer] = (key, *find_axes(layer))
        return self._found[layer][1:]

    def _offer_for_layer(self) -> None:
        layer = self.layer.value
        if layer is None:
            return
        found, shape = self._find(layer)[0], _shape(layer)
        current = self._corrected.get(layer, found)
        orders = _likely_axes(found, layer)
        choices: list[tuple[str, object]] = [
            (f"{describe_axes(axes, shape)}  ({axes})", axes) for axes in orders
        ]
        choices.append(("Another order…", _OTHER))
        offer(self.axes, choices, current if current in orders else _OTHER)
        with self.letters.changed.blocked():
            self.letters.value = current
        scopes: list[tuple[str, object]] = [("Everything", "all"), ("A drawn region", "region")]
        if layer.ndim > self._viewer.dims.ndisplay:
            what = "volume" if self._viewer.dims.ndisplay == 3 else "plane"
            scopes.insert(1, (f"This {what}", "plane"))
        offer(self.scope, scopes, self.scope.value)

    def _layer_picked(self, layer: Image) -> None:
        """The list and the viewer's selection must agree, or each would undo the other."""
        self._offer_for_layer()
        selection = self._viewer.layers.selection
        if isinstance(selection.active, Image) and selection.active is not layer:
            selection.active = layer

    def _axes_picked(self, axes: str) -> None:
        if axes != _OTHER:
            self._corrected[self.layer.value] = axes
            with self.letters.changed.blocked():
                self.letters.value = axes

    def _axes_typed(self, text: str) -> None:
        self._corrected[self.layer.value] = text.strip().upper()

    def _start_drawing(self) -> None:
        layer = self.layer.value
        shapes = self._viewer.add_shapes(
            name="region",
            ndim=layer.ndim,
            scale=layer.scale,
            units=layer.units,
            axis_labels=layer.axis_labels,
            face_color="transparent",
            edge_color="yellow",
            edge_width=max(_shape(layer)) / 250,
        )
        shapes.mode = "add_rectangle"
        self.shapes.value = shapes


def _shape(layer: Image) -> tuple[int, ...]:
    return tuple(geometry.full_resolution(layer).shape)


def _likely_axes(found: str, layer: Image) -> list[str]:
    """What was found, then the usual orders for this many sliders."""
    sliders, plane = layer.ndim - 2, "YXS" if layer.rgb else "YX"
    usual = ["".join(order) for order in itertools.permutations("ZTC", sliders)]
    return list(dict.fromkeys([found, *(order + plane for order in [*usual, "Q" * sliders])]))
