"""Where the work is done, and where and in what type the result goes."""

from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox, ComboBox

from napari_nlridge.pipeline.settings import Settings
from napari_nlridge.widget.forms.controls import Form, Note, NumberEdit, PathEdit, offer
from napari_nlridge.widget.layers.result import Destination

if TYPE_CHECKING:
    from napari_nlridge.pipeline.devices.choice import Device

_DEVICE_NAMES = {"auto": "Automatic", "cpu": "Processor (cpu)", "mps": "Apple GPU (mps)"}


class OutputForm(Form):
    def __init__(self) -> None:
        super().__init__()
        self._for_layers, self._whole = True, True
        self._automatic = ""
        self.dtype = ComboBox(choices=[("32-bit float", "float32"), ("Same as the input", "same")])
        self.small_rgb = CheckBox(value=True, text="Keep this RGB picture in 8 bits")
        self._picture = False
        self.on_disk = ComboBox(choices=[("Memory", False), ("OME-Zarr on disk", True)])
        self.folder = PathEdit("Folder for the OME-Zarr")
        self.removed_noise = CheckBox(text="Add a “removed noise” layer")
        self.device, self.device_note = ComboBox(), Note()
        self.portable = CheckBox(text="Use plain PyTorch on the processor")
        self.tile = NumberEdit("Tile", "automatic", int)
        self.add("Type", self.dtype, "Float keeps the precision gained by denoising. The input's "
                 "type is smaller on disk, but rounds the values.")  # fmt: skip
        self.add("", self.small_rgb, "PNG and JPEG, and most programs that show pictures, cannot "
                 "take RGB in floats.")  # fmt: skip
        self.add("Send to", self.on_disk, "A result too large for memory can be written to disk. "
                 "It then opens as a layer that is read as you look at it.")  # fmt: skip
        self.add("Folder", self.folder, "The file is named after the layer, and never replaces "
                 "another.", self.folder.browse)  # fmt: skip
        self.add("", self.removed_noise, "The original minus the result, as a hidden layer. It "
                 "should look like plain noise, without outlines of your sample.")  # fmt: skip
        self.add("Device", self.device, "Automatic times the processor and the graphics card "
                 "for a few seconds, once for each method, and uses the faster.")  # fmt: skip
        self.add_wide(self.device_note)
        self.add("Tile", self.tile, "The edge, in pixels, of the pieces into which the image is "
                 "cut. Smaller ones need less memory.")  # fmt: skip
        self.add("", self.portable, "Skip the fast compiled code. Slower, with the same result; "
                 "for tracking down a problem.")  # fmt: skip
        self._offer([], "auto")
        self.arrange()

    def offer_devices(self, devices: list[str], automatic: "Device") -> None:
        known = "" if automatic.name == "auto" else f"{automatic.name}: "
        self._automatic = f"Uses {known}{automatic.reason}."
        self._offer(devices, self.device.value)
        self.arrange()

    def set_target(self, for_layers: bool, whole: bool, picture: bool) -> None:
        """Say whether layers are denoised (not files), all of each, and an 8-bit RGB one."""
        self._for_layers, self._whole, self._picture = for_layers, whole, picture
        self.arrange()

    def destination(self) -> Destination:
        folder = None
        if self._whole and self.on_disk.value:
            folder = Path(self.folder.path())
            if not (self.folder.path() and folder.is_dir()):
                raise ValueError("Under “Output and device”, choose a folder for the OME-Zarr.")
        return Destination(folder, self.removed_noise.value)

    def restore(self, settings: Settings) -> None:
        self.dtype.value = settings.dtype
        self._offer(list(map(str, self.device.choices)), settings.device)
        self.portable.value = settings.backend == "torch"
        self.tile.set_number(settings.tile)

    def arrange(self) -> None:
        can_write = self._for_layers and self._whole
        self.show_row(self.small_rgb, self._picture and self.dtype.value != "same")
        self.show_row(self.on_disk, can_write)
        self.show_row(self.folder, can_write and self.on_disk.value)
        self.show_row(self.removed_noise, self._for_layers)
        self.device_note.say(self._automatic if self.device.value == "auto" else "")
        self.show_row(self.portable, self.device.value in ("auto", "cpu"))

    def _offer(self, devices: list[str], chosen: str) -> None:
        names = dict.fromkeys(["auto", "cpu", *devices, chosen])
        offer(self.device, [(_DEVICE_NAMES.get(n, f"GPU ({n})"), n) for n in names], chosen)
