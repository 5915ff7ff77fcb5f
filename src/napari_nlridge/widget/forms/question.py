"""“Time or depth?”, asked where a stack does not say."""

from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_nlridge.widget.forms.controls import CHECKED, Note, button, row


class TimeOrDepth(QWidget):
    answered = Signal(str)  # "time" or "depth"

    def __init__(self) -> None:
        super().__init__()
        self.text = Note()
        self.buttons = {
            "time": button("Time: a movie", "The frames are denoised one by one."),
            "depth": button("Depth: a z-stack", "Neighbouring planes help each other."),
        }
        for answer, pushed in self.buttons.items():
            pushed.setCheckable(True)
            pushed.setStyleSheet(CHECKED)
            pushed.clicked.connect(partial(self._pushed, answer))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        layout.addWidget(self.text)
        layout.addWidget(row(*self.buttons.values()))
        self.hide()

    def ask(self, subject: str, answer: str | None = None) -> None:
        """Ask about `subject`, or go away if there is none."""
        text = f"Time or depth? {subject}"
        if answer is None:
            text += " Until you say, they are taken for depth, and mixed."
        self.text.say(text, "warning" if answer is None else "quiet")
        for own, pushed in self.buttons.items():
            pushed.setChecked(own == answer)
        self.setVisible(bool(subject))

    def _pushed(self, answer: str, checked: bool = False) -> None:
        self.answered.emit(answer)
