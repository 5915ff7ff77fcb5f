"""The dock: it connects the panel to the viewer, the preview and the runs."""

from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QFileDialog, QSizePolicy, QVBoxLayout, QWidget

from napari_nlridge.widget.evidence import copied_text
from napari_nlridge.widget.evidence.review import Findings
from napari_nlridge.widget.forms import settings_store
from napari_nlridge.widget.layers.result import LayerResult
from napari_nlridge.widget.listening import Listening
from napari_nlridge.widget.panel import Panel
from napari_nlridge.widget.versions import require_napari
from napari_nlridge.widget.work import actions
from napari_nlridge.widget.work.preview import Preview
from napari_nlridge.widget.work.supervisor import USER_ERRORS, Run, Runner, in_words
from napari_nlridge.widget.work.warm_up import WarmUp

_Story = tuple[dict[str, Findings], copied_text.Accounts]

_REMEMBER_MS = 500


class DenoiseDock(QWidget):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        require_napari()
        super().__init__()
        # napari's proxy swaps the warning filters at every access, which is unsafe beside an
        # import on another thread, and it hides which layer is which. Only public names are used.
        self.viewer: ViewerModel = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._listening = Listening()
        self.panel = panel = Panel(self.viewer)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(panel)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.warm_up = WarmUp(self)
        self.runner = Runner(panel.bar, self.warm_up, self)
        self.preview = Preview(self.viewer, self.warm_up, self)
        self._remembering = QTimer(self)
        self._remembering.setSingleShot(True)
        self._remembering.setInterval(_REMEMBER_MS)
        # The last run of each layer and of the Batch tab, and whose is on show.
        self._last_runs: WeakKeyDictionary[Any, _Story] = WeakKeyDictionary()
        self._presenting: tuple[Any, bool] | None = None
        panel.settings.restore(settings_store.recall())
        self._connect()
        self._listen(True)
        self._update()

    def _connect(self) -> None:
        panel, forms = self.panel, self.panel.settings
        for signal, slot in (
            (panel.tabs.currentChanged, self._edited),
            (panel.source.changed, self._edited),
            (panel.batch.changed, self._edited),
            (forms.changed, self._edited),
            (panel.source.refreshed, self._update),
            (forms.changed, self._remembering.start),
            (self._remembering.timeout, self._remember),
            (panel.bar.denoise.clicked, self._denoise),
            (forms.noise.estimate.clicked, self._estimate),
            (forms.noise.browse.clicked, self._borrow_noise),
            (panel.store.loaded, panel.load),
            (panel.store.said, panel.bar.status.say),
            (panel.store.failed, self.runner.fail),
            (panel.evidence.said, panel.bar.status.say),
            (self.runner.ended, self._ended),
            (self.preview.said, panel.source.preview_note.say),
            (self.preview.found, self._previewed),
            (self.preview.failed, self._preview_failed),
            (self.warm_up.finished, forms.output.offer_devices),
            (self.warm_up.failed, self.runner.fail),
        ):
            signal.connect(slot)
        # Not a method: Qt does not call those of an object that it is deleting.
        self.destroyed.connect(lambda: self._let_go())

    def _listen(self, wanted: bool) -> None:
        self._listening.stop()
        if not wanted:
            return
        layers = self.viewer.layers
        for event, slot in (
            (layers.events.inserted, self._layers_changed),
            (layers.events.moved, self._layers_changed),
            (layers.events.removed, self._layer_removed),
            (layers.events, self._layer_edited),
            (layers.selection.events.changed, self._selection_changed),
            (self.viewer.dims.events.ndisplay, self._layers_changed),
        ):
            self._listening.to(event, slot)

    def changeEvent(self, event: QEvent | None) -> None:
        """Closing the dock only takes the widget out of it, and the work would go on unseen."""
        super().changeEvent(event)
        if event is not None and event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self._close()
            self._listen(self.parent() is not None)

    def _close(self) -> None:
        if self._remembering.isActive():
            self._remember()
        self.panel.source.preview.value = False
        self.runner.cancel()
        if self.runner.run is not None:
            self.runner.run.clean_up()

    def _let_go(self) -> None:
        self._listen(False)
        self.runner.let_go()
        self.preview.let_go()

    def _remember(self) -> None:
        self._remembering.stop()
        settings_store.remember(self.panel.settings.read)

    def _layers_changed(self, event: Any) -> None:
        self.panel.source.refresh()

    def _selection_changed(self, event: Any) -> None:
        self.panel.source.follow_selection()

    def _layer_edited(self, event: Any) -> None:
        if event.type in ("name", "axis_labels", "data"):
            self.panel.source.refresh()

    def _layer_removed(self, event: Any) -> None:
        run = self.runner.run
        if isinstance(run, actions.LayersRun) and run.needs(event.value):
            self.runner.cancel(f"Stopped, because the layer “{event.value.name}” was deleted.")
        if event.value is self.preview.layer:
            self.panel.source.preview.value = False
        self.panel.source.refresh()

    def _edited(self) -> None:
        self.runner.clear_status()
        self._update()

    def _update(self) -> None:
        panel, layer = self.panel, self.panel.source.layer.value
        panel.arrange()
        subject = panel.batch if panel.in_batch else layer
        previewing = panel.source.preview.value and not panel.in_batch and not self._denoising()
        if (subject, previewing) != self._presenting:
            self._presenting = subject, previewing
            self._present(*self._last_runs.get(panel if subject is None else subject, ({}, {})))
        if layer is None or not previewing:
            self.preview.stop()
            return
        try:
            self.preview.show(layer, panel.settings_for(layer))
        except USER_ERRORS as error:
            self.preview.stop()
            self._preview_failed(error)

    def _denoising(self) -> bool:
        return isinstance(self.runner.run, actions.LayersRun | actions.BatchRun)

    def _previewed(self, findings: Findings) -> None:
        self._present({"preview": findings})

    def _preview_failed(self, error: BaseException) -> None:
        self._present({})
        self.panel.source.preview_note.say(in_words(error), "error")

    def _present(
        self, found: dict[str, Findings], told: copied_text.Accounts | None = None
    ) -> None:
        self.panel.evidence.present(found, told)
        used = tuple(model for findings in found.values() for model in findings.used)
        measured = tuple(model for findings in found.values() for model in findings.measured)
        self.panel.settings.noise.show_found(used, measured)

    def _denoise(self) -> None:
        self.runner.start(self._plan_batch if self.panel.in_batch else self._plan_layers)
        if self.runner.run is not None:
            self.panel.source.preview.value = False
            self._present({})

    def _plan_layers(self) -> Run:
        panel = self.panel
        destination = panel.settings.output.destination()
        results = [
            LayerResult(
                self.viewer, x, panel.settings_for(x), panel.source.region_of(x), destination
            )
            for x in panel.source.layers()
        ]
        try:
            return actions.LayersRun(results)
        except actions.TooLarge:
            panel.settings.output_fold.open()
            raise

    def _plan_batch(self) -> Run:
        form = self.panel.batch
        return actions.BatchRun(form.batch(self.panel.settings_to_save()), form.write)

    def _estimate(self) -> None:
        layer, form = self.panel.source.layer.value, self.panel.settings.noise
        self.runner.start(
            lambda: actions.estimate_layer(
                layer, form.kind.value, self.panel.source.axes_of(layer), form.take_estimate
            )
        )

    def _borrow_noise(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Take the noise model from")[0]:
            use = self.panel.settings.noise.take_models
            self.runner.start(lambda: actions.estimate_file(Path(path), use))

    def _ended(self, run: Run) -> None:
        if isinstance(run, actions.LayersRun):
            done = [result for result in run.results if result.findings]
            found = {result.source.name: result.findings for result in done if result.findings}
            if done:
                story = found, copied_text.of_layers(done)
                self._last_runs.update({result.source: story for result in done})
        elif isinstance(run, actions.BatchRun) and run.records:
            self._last_runs[self.panel.batch] = {}, copied_text.of_batch(run.batch, run.records)
        if not isinstance(run, actions.EstimateRun):
            self._presenting = None
        self.panel.source.refresh()
