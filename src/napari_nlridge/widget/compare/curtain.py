"""The line that the user drags across the canvas, and the words that say what is on each side."""

from qtpy.QtCore import QEvent, QObject, QPointF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QLabel, QWidget

_WIDTH = 20
_MARGIN = 8
_BADGE = "QLabel { background: #202020; color: white; padding: 3px 8px; border-radius: 3px }"


class Curtain(QWidget):
    dragged = Signal(float)  # to this share of the canvas's width

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self._share: float | None = None
        self.before, self.after = QLabel("before", canvas), QLabel("after", canvas)
        for badge in (self.before, self.after):
            badge.setStyleSheet(_BADGE)
            badge.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.setCursor(Qt.CursorShape.SplitHCursor)
        canvas.installEventFilter(self)
        self.put(None)

    def put(self, share: float | None) -> None:
        """Stand at this share of the width. At 1 all is "before"; None takes everything away."""
        self._share = share
        self.setVisible(share is not None and share < 1)
        self.after.setVisible(not self.isHidden())
        self.before.setVisible(share is not None)
        x = round(self._canvas.width() * (share or 0))
        self.setGeometry(x - _WIDTH // 2, 0, _WIDTH, self._canvas.height())
        self.before.adjustSize()
        self.after.adjustSize()
        self.before.move(x - _MARGIN - self.before.width(), _MARGIN)
        self.after.move(x + _MARGIN, _MARGIN)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self.put(self._share)
        return False

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        """Taken, so that the view does not pan."""

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        """As the press."""

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None:
            share = self.mapToParent(event.pos()).x() / self._canvas.width()
            self.dragged.emit(min(max(share, 0.01), 0.99))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, middle = QPainter(self), _WIDTH / 2
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for colour, width in (("black", 4), ("white", 2)):
            painter.setPen(QPen(QColor(colour), width))
            painter.drawLine(QPointF(middle, 0), QPointF(middle, self.height()))
        painter.setPen(QPen(QColor("black"), 1))
        painter.setBrush(QColor("white"))
        painter.drawEllipse(QPointF(middle, self.height() / 2), middle - 2, middle - 2)
        painter.end()
