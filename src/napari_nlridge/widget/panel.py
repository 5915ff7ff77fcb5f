"""Where each part of the dock stands, from top to bottom."""

import contextlib

from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QTabBar, QVBoxLayout, QWidget

from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget.evidence.section import Evidence
from napari_nlridge.widget.forms.batch import BatchForm
from napari_nlridge.widget.forms.controls import Fold
from napari_nlridge.widget.forms.progress import RunBar
from napari_nlridge.widget.forms.settings import SettingsForms, stacked_axes
from napari_nlridge.widget.forms.settings_store import SettingsButtons
from napari_nlridge.widget.forms.source import SourceForm
from napari_nlridge.widget.layers.geometry import full_resolution


class Panel(QScrollArea):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.tabs.setTabToolTip(self.tabs.addTab("Layers"), "Denoise what is open in napari.")
        self.tabs.setTabToolTip(self.tabs.addTab("Batch"), "Denoise a folder of files.")
        self.source, self.batch = SourceForm(viewer), BatchForm()
        self.settings = SettingsForms(self)
        self.bar, self.evidence = RunBar(), Evidence()
        self.store = SettingsButtons(self.settings_to_save)
        self.store_fold = Fold("Settings", "Save, load or reset the settings.", self.store)

        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(8, 6, 8, 6)
        layout.setSpacing(6)
        for widget in (self.tabs, self.source, self.batch, self.settings.method):
            layout.addWidget(widget)
        layout.addWidget(self.bar)
        layout.addWidget(self.evidence)
        for fold in (*self.settings.folds, self.store_fold):
            layout.addWidget(fold)
        layout.addStretch(1)
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(330)

    @property
    def in_batch(self) -> bool:
        return self.tabs.currentIndex() == 1

    def settings_to_save(self) -> Settings:
        """Axes are saved only if the user gave them: a guess is for one image alone."""
        axes = self.batch.given_axes() if self.in_batch else self.source.corrected_axes()
        return self.settings.read(axes)

    def load(self, settings: Settings) -> None:
        self.settings.restore(settings)
        self.batch.axes.value = settings.axes or ""
        if settings.axes:
            self.source.correct_axes(settings.axes)

    def settings_for(self, layer: Image) -> Settings:
        axes = self.source.axes_of(layer)
        return self.settings.read(axes, stacked_axes(axes, full_resolution(layer).shape))

    def arrange(self) -> None:
        """Show what applies to the open tab and the chosen layer."""
        layer, stacked = self.source.layer.value, "zt" if self.in_batch else ""
        if layer is not None and not self.in_batch:
            with contextlib.suppress(ValueError):  # axes that are still being typed
                stacked = stacked_axes(self.source.axes_of(layer), full_resolution(layer).shape)
        self.source.setVisible(not self.in_batch)
        self.batch.setVisible(self.in_batch)
        self.settings.method.set_stacked(stacked)
        self.settings.output.set_target(not self.in_batch, self.source.scope.value == "all")
        self.settings.noise.estimate.setEnabled(layer is not None)
        self.bar.allow(self.batch.filled_in() if self.in_batch else layer is not None)

    def sizeHint(self) -> QSize:
        return QSize(340, 520)
