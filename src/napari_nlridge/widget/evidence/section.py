"""What the last run or preview found, and the buttons that copy an account of the run."""

from collections.abc import Mapping
from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QVBoxLayout, QWidget

from napari_nlridge.pipeline.verdict import Verdict
from napari_nlridge.widget.evidence.review import Findings
from napari_nlridge.widget.forms.controls import Note, Tone, button, caption, row

_ACCOUNTS = {
    "Python": "Copy code that repeats this run.",
    "Command": "Copy a shell command that repeats this run on a file.",
    "Methods": "Copy a paragraph for a paper's methods section, with the citations.",
}


class Evidence(QWidget):
    said = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.verdict, self.warnings, self.facts = Note(), Note(), Note()
        self.buttons = {name: button(name, tooltip) for name, tooltip in _ACCOUNTS.items()}
        for name, pushed in self.buttons.items():
            pushed.clicked.connect(partial(self._copy, name))
        self._copying = row(caption("Copy as"), *self.buttons.values())
        self._accounts: Mapping[str, str] = {}
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(5)
        for widget in (self.verdict, self.warnings, self.facts, self._copying):
            layout.addWidget(widget)
        self.present({})

    def present(
        self,
        findings: Mapping[str, Findings],
        accounts: Mapping[str, str] | None = None,
    ) -> None:
        """Show the findings, keyed by layer name, and offer the `accounts` of the run."""
        verdicts, warnings, kinds = [], [], []
        for name, found in findings.items():
            for channel, model in enumerate(found.used):
                where = [name] * (len(findings) > 1)
                where += [f"channel {channel + 1}"] * (len(found.used) > 1)
                prefix = f"{', '.join(where)}: " if where else ""
                warnings += [prefix + text for text in model.warnings]
                kinds.append(model.describe())
                if channel in found.verdicts:
                    verdicts.append((prefix, found.verdicts[channel]))
        warnings = _first_few(warnings)
        facts = [f"Noise: {'; '.join(dict.fromkeys(kinds))}."] if kinds else []
        for device in {found.device for found in findings.values()}:
            line = f"Device: {device.name} ({device.reason})."
            (warnings if device.fallback else facts).append(line)
        self.verdict.say(*_summary(verdicts))
        self.warnings.say("\n".join(warnings), "warning")
        self.facts.say("\n".join(facts))
        self._accounts = accounts or {}
        self._copying.setVisible(bool(accounts))
        for name, pushed in self.buttons.items():
            pushed.setVisible(name in self._accounts)

    def _copy(self, name: str, checked: bool = False) -> None:
        QApplication.clipboard().setText(self._accounts[name])
        self.said.emit("Copied to the clipboard.")


def _summary(verdicts: list[tuple[str, Verdict]]) -> tuple[str, Tone]:
    """The verdicts that call for action, each after its prefix; or else the good ones."""
    doubts = [(prefix, verdict) for prefix, verdict in verdicts if verdict.kind != "good"]
    if len(verdicts) > 2 and not doubts:
        return f"The {len(verdicts)} channels judged look right: what was removed is noise.", "good"
    lines = [prefix + verdict.describe() for prefix, verdict in doubts or verdicts]
    return "\n".join(_first_few(lines)), "warning" if doubts else "good"


def _first_few(lines: list[str]) -> list[str]:
    """An image of forty channels must not fill the dock."""
    return lines if len(lines) <= 4 else [*lines[:3], f"And {len(lines) - 3} more."]
