import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg

from napari_nlridge.noise.model import NoiseModel, correlation

FALLING = np.tile(np.linspace(2, 0.2, 8), (8, 1))


def test_variance_is_the_line_and_never_negative():
    assert NoiseModel(gain=2, intercept=-191).variance([0, 100, 200]).tolist() == [0, 9, 209]


@given(st.floats(1e-9, 1e9), st.floats(-1e9, 1e9), st.booleans())
def test_survives_json_pickle_and_repr(gain, intercept, full):
    extra = {
        "spectrum": FALLING,
        "saturation": np.uint8(255),
        "points": [[1, 2]],
        "warnings": ["x"],
    }
    model = NoiseModel(np.float64(gain), intercept, **(extra if full else {}))
    stored = NoiseModel.from_dict(json.loads(json.dumps(model.to_dict())))
    assert len({model, stored, pickle.loads(pickle.dumps(model)), eval(repr(model))}) == 1
    assert (stored.points, stored.warnings) == (model.points, model.warnings)


@pytest.mark.parametrize(
    ("spectrum", "words"),
    [
        (None, "shot noise"),
        (FALLING, "shot noise, correlated along rows"),
        (FALLING.T, "shot noise, correlated along columns"),
        (FALLING * FALLING.T, "shot noise, correlated between pixels"),
    ],
)
def test_describes_itself(spectrum, words):
    assert NoiseModel(1, spectrum=spectrum).describe() == words


def test_correlation_of_an_exact_spectrum():
    basis = fft.dct(np.eye(8), axis=0, norm="ortho")
    power = np.diag(basis @ linalg.toeplitz(0.6 ** np.arange(8)) @ basis.T)
    assert correlation(np.tile(power, (8, 1))) == pytest.approx((0, 0.6), abs=1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "must be positive"),
        ({"intercept": -1}, "must be positive"),
        ({"gain": -1, "intercept": 1}, "cannot be negative"),
        ({"gain": np.nan}, "finite"),
        ({"gain": "2"}, "must be a number"),
        ({"gain": 1, "saturation": np.inf}, "finite"),
        ({"gain": 1, "spectrum": [[1, 2], [3]]}, "8 x 8"),
        ({"gain": 1, "spectrum": np.zeros((8, 8))}, "positive"),
        ({"gain": 1, "version": 99}, "Upgrade"),
        ({"gian": 1}, "no 'gian'"),
        ({"gain": 1, "points": [[1]]}, "damaged"),
        ([1, 2], "mapping"),
    ],
)
def test_bad_models_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        NoiseModel.from_dict(values)
