"""Training-free denoising of microscope images.

The names in `__all__` are the public interface; every submodule is private. Importing the package
loads neither torch nor Qt.
"""

from napari_nlridge._api import calibrate, denoise, estimate_noise
from napari_nlridge._version import __version__
from napari_nlridge.core.methods.table import METHODS as _METHODS
from napari_nlridge.noise.camera.maps import Camera
from napari_nlridge.noise.model import NoiseModel

__all__ = ["Camera", "NoiseModel", "__version__", "calibrate", "denoise", "estimate_noise"]

# Each method's parameter object: NLRidge, LIChI, BM3D and so on.
for _method in _METHODS.values():
    globals()[_method.__name__] = _method
    __all__.append(_method.__name__)
