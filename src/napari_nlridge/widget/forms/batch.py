"""The Batch tab: which files, where their results go, and how each one ended."""

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtWidgets import QPlainTextEdit

from napari_nlridge.io.batch.run import Batch
from napari_nlridge.io.writing.write import FORMATS
from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget.forms.controls import Form, PathEdit, explain

_FORMAT_NAMES = {
    "tif": "TIFF for ImageJ",
    "ome.tif": "OME-TIFF",
    "ome.zarr": "OME-Zarr",
    "h5": "HDF5",
}


class BatchForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self.input = PathEdit("Folder of images")
        self.input.native.setPlaceholderText("a folder, a file, or *.tif")
        self.output = PathEdit("Folder for the results")
        self.output.native.setPlaceholderText("a folder")
        formats = [(_FORMAT_NAMES[name], name) for name in FORMATS]
        self.format = ComboBox(choices=[("Like the input", "auto"), *formats])
        self.axes = LineEdit()
        self.axes.native.setPlaceholderText("from each file")
        self.dataset = LineEdit()
        self.dataset.native.setPlaceholderText("found in each file")
        self.recursive = CheckBox(text="Include subfolders")
        self.series = CheckBox(text="Numbered planes are one series")
        self.shared_noise = CheckBox(text="One noise model for all files")
        self.overwrite = CheckBox(text="Replace existing results")
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setFixedHeight(120)
        self.log.setStyleSheet("QPlainTextEdit { border: 1px solid rgba(128, 128, 128, 90) }")
        explain(self.log, "What was found in each image, and what became of it.")
        self.add("Input", self.input, "A folder of images, one file, or a pattern such as "
                 "night/*.nd2.", self.input.browse)  # fmt: skip
        self.add("Output", self.output, "The folder for the results; it is made if need be. "
                 "Inputs are never replaced.", self.output.browse)  # fmt: skip
        self.add("Format", self.format, "Each keeps the axes, the pixel size and the channel "
                 "names. OME-Zarr suits very large images.")  # fmt: skip
        self.add("Axes", self.axes, "Only for files that do not state their axes, or state them "
                 "wrongly: one letter each, such as TYX or ZCYX.")  # fmt: skip
        self.add("Dataset", self.dataset, "Only for HDF5 files: the name of the movie inside them, "
                 "such as data or mov. HDF5 results get the same name.")  # fmt: skip
        self.add("", self.recursive, "Look in the folders inside the input folder too.")
        self.add("", self.series, "Read a folder of numbered planes as one stack, or as the "
                 "wells and fields of a plate.")  # fmt: skip
        self.add("", self.shared_noise, "Treat all files of an experiment alike. They must have "
                 "been taken with the same camera settings.")  # fmt: skip
        self.add("", self.overwrite, "Otherwise, results already made with these settings are "
                 "skipped, so that a stopped batch goes on where it was.")  # fmt: skip
        self.add_wide(self.log)
        self.log.hide()

    def filled_in(self) -> bool:
        return bool(self.input.value.strip() and self.output.value.strip())

    def given_axes(self) -> str | None:
        return self.axes.value.strip().upper() or None

    def batch(self, settings: Settings) -> Batch:
        self.log.clear()
        self.log.hide()
        return Batch(
            [self.input.path()],
            self.output.path(),
            settings,
            format=self.format.value,
            recursive=self.recursive.value,
            series=self.series.value,
            shared_noise=self.shared_noise.value,
            overwrite=self.overwrite.value,
            dataset=self.dataset.value.strip() or None,
        )

    def write(self, line: str) -> None:
        self.log.appendPlainText(line)
        self.log.show()
