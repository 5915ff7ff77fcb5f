"""The batch's files: their axes, how far each has come, its verdict, and a way to open it."""

from dataclasses import dataclass, field

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from napari_nlridge.io.batch.outputs import Item
from napari_nlridge.io.batch.summary import Outcome
from napari_nlridge.io.wording import describe_verdicts
from napari_nlridge.pipeline import verdict
from napari_nlridge.widget.forms.controls import MARKS, explain
from napari_nlridge.widget.forms.dock_words import in_dock_words

COLUMNS = ("File", "Axes", "State", "Verdict", "")
_SAMPLES = ("", "TZCYX?", "skipped", "detail lost", "Open")  # the widest text of each
_BRIEF = {"good": "right", "under": "noise left", "over": "detail lost", "added": "artefacts"}
_MOST_ROWS = 7  # on show at once


@dataclass
class Row:
    name: str
    item: Item | None = None
    axes: str = ""
    state: str = ""
    outcome: Outcome | None = None
    said: list[str] = field(default_factory=list)

    def cells(self) -> list[tuple[str, str]]:
        """The text of each cell, and its tone."""
        record = self.outcome.record if self.outcome else {}
        verdicts = sorted(verdict.of_record(record).values(), key=_urgency)
        judged = ("", "")
        for worst in verdicts[:1]:
            judged = _BRIEF.get(worst.kind, worst.kind), "warning" if worst.doubtful else "good"
        axes = record.get("axes", self.axes) + "?" * (self.axes.endswith("?") and bool(record))
        return [
            (self.name, ""),
            (axes, "warning" * axes.endswith("?")),
            (self.state, "error" * (self.state == "failed")),
            judged,
            ("Open" * bool(record), ""),
        ]

    def details(self) -> str:
        outcome = self.outcome
        lines = [outcome.detail, *describe_verdicts(outcome.record)] if outcome else []
        said = [line for line in self.said if not line.startswith(self.name)]
        return in_dock_words("\n".join(filter(None, [f"{self.name}:", *lines, *said])))


def _urgency(found: verdict.Verdict) -> tuple[bool, bool]:
    return found.kind != "over", not found.doubtful


class FileTable(QTableWidget):
    picked = Signal(object)  # the Row
    opened = Signal(object)

    def __init__(self) -> None:
        super().__init__(0, len(COLUMNS))
        self.rows: list[Row] = []
        self._numbers: dict[str, int] = {}
        explain(self, "Click a file for its details. A question mark: its axes are a guess.")
        self.setHorizontalHeaderLabels(COLUMNS)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px } QTableView::item { padding: 0 }")
        self.verticalHeader().hide()
        self.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.cellClicked.connect(self._clicked)
        self.itemSelectionChanged.connect(self._selected)
        self.hide()

    def empty(self) -> None:
        self.setRowCount(0)
        self.rows, self._numbers = [], {}
        self.hide()

    def row_named(self, name: str) -> Row:
        if name not in self._numbers:
            self._numbers[name] = len(self.rows)
            self.rows.append(Row(name))
            self.setRowCount(len(self.rows))
            self._fit()
        return self.rows[self._numbers[name]]

    def draw(self, row: Row, reveal: bool = False) -> None:
        number = self._numbers[row.name]
        for column, (text, tone) in enumerate(row.cells()):
            cell = QTableWidgetItem(text)
            if tone:
                cell.setForeground(QColor(MARKS[tone]))
            if column == len(COLUMNS) - 1:
                font = self.font()
                font.setUnderline(True)
                cell.setFont(font)
            self.setItem(number, column, cell)
        if reveal:
            self.scrollToItem(self.item(number, 0))
        if number == self.currentRow():
            self._selected()

    def _fit(self) -> None:
        if len(self.rows) > _MOST_ROWS:
            return
        self.ensurePolished()
        metrics = self.fontMetrics()
        self.verticalHeader().setDefaultSectionSize(height := metrics.height() + 6)
        for column, text in enumerate(_SAMPLES[1:], 1):
            self.setColumnWidth(column, metrics.horizontalAdvance(text) + 9)
        self.setFixedHeight(
            self.horizontalHeader().sizeHint().height() + len(self.rows) * height + 6
        )
        self.show()

    def _selected(self) -> None:
        if self.selectedItems():
            self.picked.emit(self.rows[self.currentRow()])

    def _clicked(self, number: int, column: int) -> None:
        if column == len(COLUMNS) - 1 and self.item(number, column).text():
            self.opened.emit(self.rows[number])
