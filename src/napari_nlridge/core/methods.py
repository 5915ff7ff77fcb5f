"""The table of methods. The API, the command and the dock are all built from it."""

from .auto import Auto
from .bm3d import BM3D
from .lichi import LIChI
from .method import Method
from .nl_bayes import NLBayes
from .nl_means import NLMeans
from .nl_ridge import NLRidge
from .pdc_rs import PDCRS

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        NLRidge,
        LIChI,
        BM3D,
        NLBayes,
        NLMeans,
        PDCRS,
    )
}
