import pytest

import napari_nlridge as nlr
from napari_nlridge.io.settings_file import load_noise, load_settings, noise_to_json, save_settings
from napari_nlridge.pipeline.settings import Settings

MODELS = (nlr.NoiseModel(2.5, -90), nlr.NoiseModel(intercept=4, saturation=255))
SETTINGS = Settings(method=nlr.BM3D(), noise=MODELS, strength=1.25, axes="CYX")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_survive_notepad(tmp_path, encoding):
    path = tmp_path / "saved.json"
    save_settings(SETTINGS, path)
    for text, read, expected in [
        (path.read_text(), load_settings, SETTINGS),
        (noise_to_json(MODELS), load_noise, MODELS),
        (noise_to_json(MODELS[:1]), load_noise, MODELS[0]),
    ]:
        edited = text.replace("\n", " \r\n").replace('"version"', "“Version”")
        path.write_bytes(edited.encode(encoding))
        assert read(path) == expected


def test_entries_may_be_deleted(tmp_path):
    (tmp_path / "s.json").write_text('{\n  "strength": 2,\n}')
    assert load_settings(tmp_path / "s.json") == Settings(strength=2)


def test_values_may_be_typed_loosely(tmp_path):
    (tmp_path / "s.json").write_text('{"method": "BM3D ", "sigma": "2.5", "tile": 64.0}')
    assert load_settings(tmp_path / "s.json") == Settings(method="bm3d", sigma=2.5, tile=64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"strength": 1,5\n}', "line 2.*decimal point"),
        ('{"strength": 1, "strength": 2}', "given twice"),
        ('{"strenght": 1}', "Unknown setting 'strenght'"),
        ('{"version": 99}', "Upgrade"),
        ('{"axes": 3}', "axes must be"),
        ("[1]", "between braces"),
        ("", "empty"),
        ("II*\0\x08\0\0\0", "not a text file"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(ValueError, match=rf"s\.json: .*{message}"):
        load_settings(tmp_path / "s.json")
