"""What the last run or preview found, and the buttons that copy an account of the run."""

from collections.abc import Mapping
from functools import partial

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QLabel, QVBoxLayout, QWidget

from napari_nlridge.widget.controls import Note, button, row
from napari_nlridge.widget.findings import Findings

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
        self._copying = row(QLabel("Copy as"), *self.buttons.values())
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
        verdicts, warnings, kinds, devices = [], [], [], []
        for name, found in findings.items():
            for channel, model in enumerate(found.used):
                where = [name] * (len(findings) > 1)
                where += [f"channel {channel + 1}"] * (len(found.used) > 1)
                prefix = f"{', '.join(where)}: " if where else ""
                warnings += [prefix + text for text in model.warnings]
                kinds.append(model.describe())
                if channel in found.verdicts:
                    verdicts.append((prefix, found.verdicts[channel]))
            devices.append(f"{found.device.name} ({found.device.reason.rstrip('.')})")
        doubts = [(prefix, verdict) for prefix, verdict in verdicts if verdict.kind != "good"]
        if len(verdicts) > 2 and not doubts:
            text = f"All {len(verdicts)} channels look right: what was removed is noise."
        else:
            text = "\n".join(prefix + verdict.describe() for prefix, verdict in doubts or verdicts)
        self.verdict.say(text, "warning" if doubts else "good")
        self.warnings.say("\n".join(warnings), "warning")
        facts = f"Noise: {'; '.join(dict.fromkeys(kinds))}.\nDevice: {devices[0]}." if kinds else ""
        self.facts.say(facts)
        self._accounts = accounts or {}
        self._copying.setVisible(bool(accounts))
        for name, pushed in self.buttons.items():
            pushed.setVisible(name in self._accounts)

    def _copy(self, name: str, checked: bool = False) -> None:
        QApplication.clipboard().setText(self._accounts[name])
        self.said.emit("Copied to the clipboard.")
