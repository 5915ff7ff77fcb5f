"""Measured noise variance against intensity, with the model's line."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.widget.forms.controls import explain

_COLORS = ("#4c8bf5", "#e8862e", "#3fa55b", "#c65cc9", "#d9a400", "#2bb3b3")  # one per channel
_Align = Qt.AlignmentFlag


class NoisePlot(QWidget):
    """Drawn with QPainter: a plotting library would take longer to load than the whole dock."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(140)
        explain(
            self,
            "Dots: the noise measured at each brightness. Line: the noise that the denoiser "
            "assumes. They should agree. A rising line is shot noise.",
        )
        self.curves: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.hide()

    def plot(self, used: Sequence[NoiseModel], measured: Sequence[NoiseModel]) -> None:
        """For each channel, draw the points of `measured` and the line of `used`."""
        self.curves = []
        for channel, (model, truth) in enumerate(zip(used, measured, strict=True)):
            if truth.points:
                dots = np.array(truth.points, dtype=float)
                levels = np.linspace(dots[:, 0].min(), dots[:, 0].max(), 32)
                line = np.column_stack([levels, model.variance(levels)])
                self.curves.append((channel, dots, line))
        self.setVisible(bool(self.curves))
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not self.curves:
            return
        everything = np.vstack([part for _, *parts in self.curves for part in parts])
        low, high = everything[:, 0].min(), everything[:, 0].max()
        top = 1.1 * everything[:, 1].max() or 1.0
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        frame = self._draw_axes(painter, low, high, top)

        def place(point: np.ndarray) -> QPointF:
            across = (point[0] - low) / (high - low) if high > low else 0.5
            x = frame.left() + (0.03 + 0.94 * across) * frame.width()
            return QPointF(x, frame.bottom() - point[1] / top * frame.height())

        for channel, dots, line in self.curves:
            color = QColor(_COLORS[channel % len(_COLORS)])
            painter.setPen(QPen(color, 1.4))
            painter.drawPolyline(QPolygonF([place(point) for point in line]))
            if len(self.curves) > 1:
                corner = QPointF(frame.left() + 8 + 14 * channel, frame.top() + 10)
                painter.drawText(corner, str(channel + 1))
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(color)
            for point in dots:
                painter.drawEllipse(place(point), 2.4, 2.4)
        painter.end()

    def _draw_axes(self, painter: QPainter, low: float, high: float, top: float) -> QRectF:
        """Draw the axes with their titles and end values, and return the area inside them."""
        ink = self.palette().color(self.foregroundRole())
        ink.setAlpha(180)
        painter.setPen(ink)
        line = painter.fontMetrics().height()
        left = max(painter.fontMetrics().horizontalAdvance(_short(top)), line) + 6
        frame = QRectF(left, 4, self.width() - left - 2, self.height() - line - 8)
        painter.drawPolyline(QPolygonF([frame.topLeft(), frame.bottomLeft(), frame.bottomRight()]))
        below = QRectF(left, frame.bottom() + 2, frame.width(), line)
        painter.drawText(below, _Align.AlignLeft, _short(low))
        painter.drawText(below, _Align.AlignHCenter, "intensity")
        painter.drawText(below, _Align.AlignRight, _short(high))
        painter.drawText(QRectF(0, 0, left - 4, line), _Align.AlignRight, _short(top))
        painter.drawText(QRectF(0, frame.bottom() - line, left - 4, line), _Align.AlignRight, "0")
        painter.save()
        painter.translate(left - line - 4, frame.bottom())
        painter.rotate(-90)
        painter.drawText(QRectF(0, 0, frame.height(), line), _Align.AlignHCenter, "variance")
        painter.restore()
        return frame


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"
