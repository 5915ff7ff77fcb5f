"""Windows' refused renames and short paths, injected."""

import builtins
import errno
import io
import os
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from napari_nlridge.io import renaming
from napari_nlridge.io.batch.run import run_batch
from napari_nlridge.io.reading.dispatch import read_record
from napari_nlridge.io.settings_file import load_settings, save_settings
from napari_nlridge.io.writing import staging
from napari_nlridge.io.writing.suffixes import FORMATS
from napari_nlridge.io.writing.write import write_job
from napari_nlridge.pipeline.job import Job
from napari_nlridge.pipeline.recipe import Recipe

each_format = pytest.mark.parametrize("form", FORMATS)


def into(batch, name, **changes):
    return replace(batch, output=batch.output.with_name(name), **changes)


def stronger(batch):
    return replace(batch, settings=replace(batch.settings, strength=2), overwrite=True)


@pytest.fixture
def windows(monkeypatch):
    """Renames fail as long as `refuses(source, target)` says so."""
    system = SimpleNamespace(refuses=lambda source, target: False)
    rename = os.replace

    def refusing(source, target):
        if system.refuses(Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        rename(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(os, "rename", refusing)
    monkeypatch.setattr(renaming, "_PAUSES", (0, 0, 0))
    return system


@each_format
def test_every_rename_may_be_refused_twice(batch, run, load, windows, tmp_path, form):
    batch, tries = into(batch, f"a.{form}"), []
    run(batch)
    expected = load(batch.output)[0]
    windows.refuses = lambda *move: tries.append(move) or tries.count(move) <= 2
    run(stronger(batch))
    run(replace(batch, overwrite=True))
    np.testing.assert_array_equal(load(batch.output)[0], expected)
    assert list(batch.output.parent.iterdir()) == [batch.output]
    save_settings(batch.settings, tmp_path / "settings.json")
    assert load_settings(tmp_path / "settings.json") == batch.settings
    assert tries[-3:] == [tries[-1]] * 3


@each_format
@pytest.mark.parametrize("blocked", ["new", "old", "both"])
def test_finished_work_waits_for_the_next_run(
    batch, run, load, windows, monkeypatch, form, blocked
):
    batch = into(batch, f"a.{form}")
    run(batch)
    windows.refuses = lambda source, target: {
        "new": source.name == "result",
        "old": batch.output in (source, target),
        "both": target == batch.output,  # so an old folder cannot be put back either
    }[blocked]
    said = run_batch(stronger(batch)).describe()
    assert "Close any program" in said
    kept = Path(said.partition("is kept as ")[2])
    finished, metadata = load(kept)
    assert metadata.record["settings"]["strength"] == 2
    if blocked != "both":
        assert read_record(batch.output)["settings"]["strength"] == 1

    windows.refuses = lambda source, target: False
    monkeypatch.delattr(Recipe, "apply")
    assert not run_batch(replace(stronger(batch), overwrite=False)).ok
    assert read_record(batch.output)["settings"]["strength"] == 1
    assert "left only the renaming" in run(stronger(batch))
    np.testing.assert_array_equal(load(batch.output)[0], finished)
    assert list(batch.output.parent.iterdir()) == [batch.output]


def test_an_overwriting_batch_does_not_skip_what_waits(batch, run, windows, tmp_path):
    inputs = [*batch.inputs, shutil.copy(batch.inputs[0], tmp_path / "b.tif")]
    batch = replace(batch, inputs=inputs, output=tmp_path / "out", overwrite=True)
    run(batch)
    windows.refuses = lambda source, target: target.name == "b.tif"
    assert not run_batch(batch).ok
    windows.refuses = lambda source, target: False
    assert "1 done, 1 skipped" in run(batch)
    assert sorted(path.name for path in batch.output.iterdir()) == ["a.tif", "b.tif"]


def test_what_waits_is_not_taken_for_other_work(batch, run, windows):
    windows.refuses = lambda source, target: source.name == "result"
    assert not run_batch(stronger(batch)).ok
    windows.refuses = lambda source, target: False
    run(batch)
    assert read_record(batch.output)["settings"]["strength"] == 1


def test_a_result_moved_out_by_hand_leaves_no_false_claim(batch, run, windows, interrupt):
    windows.refuses = lambda source, target: source.name == "result"
    shutil.rmtree(run_batch(batch).describe().partition("is kept as ")[2])
    windows.refuses = lambda source, target: False
    interrupt(batch)
    assert "Continuing: 3 of 6" in run(batch)


def test_a_file_that_appears_meanwhile_costs_nothing(batch, load, tmp_path):
    path, job = tmp_path / "b.tif", Job(load(batch.inputs[0])[0], batch.settings)
    with pytest.raises(FileExistsError, match="already exists") as refusal:
        write_job(job, path, progress=lambda *_: path.write_text("another's"))
    assert path.read_text() == "another's"
    assert load(str(refusal.value).partition("is kept as ")[2])[0].shape == job.shape


def test_an_old_result_that_cannot_be_deleted_fails_nothing(batch, run, windows, monkeypatch):
    run(batch)
    rmtree = shutil.rmtree

    def in_use(path, **options):
        if Path(path).name == "old":
            raise PermissionError(errno.EACCES, "Access is denied")
        rmtree(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", in_use)
        run(stronger(batch))
    assert read_record(batch.output)["settings"]["strength"] == 2
    run(stronger(batch))
    assert list(batch.output.parent.iterdir()) == [batch.output]


@pytest.fixture
def paths(monkeypatch):
    """The paths that get opened. Those beyond `limit` do not exist, as Windows has it."""
    seen, real = SimpleNamespace(opened=[], limit=10_000), io.open

    def watched(file, *arguments, **options):
        if not isinstance(file, int):
            seen.opened.append(os.fspath(file))
            if len(os.fspath(file)) > seen.limit:
                raise FileNotFoundError(errno.ENOENT, "No such file", os.fspath(file))
        return real(file, *arguments, **options)

    monkeypatch.setattr(io, "open", watched)
    monkeypatch.setattr(builtins, "open", watched)
    return seen


@each_format
@pytest.mark.parametrize(("letters", "added"), [(1, 15), (30, 0), (100, 0)])
def test_staging_adds_little_to_a_path(batch, run, paths, form, letters, added):
    batch = into(batch, f"{'é' * letters}.{form}")
    run(batch)
    staged = max(len(x) for x in paths.opened if staging.SUFFIX in x)
    final = max(len(str(x)) for x in (batch.output, *batch.output.rglob("*")))
    assert staged - final == added


def test_long_names_that_begin_alike_are_kept_apart(batch, run, interrupt):
    first, second = (into(batch, f"{'a' * 40}{end}.ome.zarr") for end in "12")
    interrupt(first)
    assert "Continuing" not in run(second)
    assert "Continuing: 3 of 6" in run(first)


def test_too_long_a_path_is_explained(batch, paths, monkeypatch):
    folder = batch.output.parent / ("f" * (250 - len(str(batch.output.parent))))
    monkeypatch.setattr(staging, "sys", SimpleNamespace(platform="win32"))
    paths.limit = 259
    assert "is too long" in run_batch(replace(batch, output=folder / "a.tif")).describe()
