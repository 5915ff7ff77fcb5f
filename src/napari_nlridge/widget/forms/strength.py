"""The strength's slider."""

from magicgui.widgets import FloatSlider
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QSlider, QStyle

_READOUT = "background: transparent; border: 0; padding: 0; min-width: 40px; max-width: 40px"
_HANDLE = 16  # pixels, in napari's themes


def strength_slider() -> FloatSlider:
    control = FloatSlider(value=1.0, min=0.25, max=3.0, step=0.05)
    control.native.findChild(QAbstractSpinBox).setStyleSheet(_READOUT)
    _Steps(control.native.findChild(QSlider))
    return control


class _Steps(QObject):
    """magicgui's slider counts in millionths. This makes the mouse move it by whole steps."""

    def __init__(self, slider: QSlider) -> None:
        super().__init__(slider)
        self._slider = slider
        slider.setPageStep(5 * slider.singleStep())
        slider.actionTriggered.connect(self._round)
        slider.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """A press on the track brings the handle there, and may go on as a drag."""
        pressed = event is not None and event.type() == QEvent.Type.MouseButtonPress
        if event is not None and pressed and event.button() == Qt.MouseButton.LeftButton:
            slider = self._slider
            ends, span = (slider.minimum(), slider.maximum()), slider.width() - _HANDLE
            at, now = event.pos().x() - _HANDLE // 2, slider.value()
            if abs(at - QStyle.sliderPositionFromValue(*ends, now, span)) > _HANDLE // 2:
                slider.setSliderPosition(QStyle.sliderValueFromPosition(*ends, at, span))
        return False

    def _round(self, action: int) -> None:
        step = self._slider.singleStep()
        self._slider.setSliderPosition(round(self._slider.sliderPosition() / step) * step)
