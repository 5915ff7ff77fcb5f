"""Settings and noise models as JSON files that people may edit by hand."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from napari_nlridge.io.renaming import write_whole
from napari_nlridge.noise.model import NoiseModel
from napari_nlridge.pipeline.settings import Settings

Loaded = TypeVar("Loaded")

_LARGEST_FILE = 2**24
# What word processors, chat programs and old editors put in place of plain characters.
_PLAIN = str.maketrans("“”„−–\u00a0\u202f\x1a\ufeff\u200b", '"""--     ')
_VERBATIM = ("camera", "file", "digest")  # a path's case matters
_STRING_OR_LAST_COMMA = re.compile(r'("(?:[^"\\]|\\.)*")|,(?=\s*[}\]])')


def save_settings(settings: Settings, path: str | Path) -> None:
    """Write `settings`. A file that was there stays whole if writing fails."""
    path = Path(path)
    text = json.dumps(settings.to_dict(), indent=2) + "\n"
    write_whole(path, text.encode("ascii"), path.with_name(path.name + ".partial"))


def load_settings(path: str | Path) -> Settings:
    """Read settings. Entries that are left out take their defaults."""
    return _load(Path(path), _parse_settings)


def load_noise(path: str | Path) -> NoiseModel | tuple[NoiseModel, ...]:
    """Read what `noise_to_json` wrote."""
    return _load(Path(path), parse_noise)


def noise_to_json(models: Sequence[NoiseModel]) -> str:
    """One model, or a list with one for each channel."""
    stored = [model.to_dict() for model in models]
    return json.dumps(stored if len(stored) > 1 else stored[0], indent=2)


def parse_noise(text: str) -> NoiseModel | tuple[NoiseModel, ...]:
    stored = _parse(text)
    if stored and isinstance(stored, list):
        return tuple(map(NoiseModel.from_dict, stored))
    return NoiseModel.from_dict(stored)


def _parse_settings(text: str) -> Settings:
    stored = _parse(text)
    if not isinstance(stored, dict):
        raise ValueError('Settings stand between braces, as in {"method": "bm3d"}.')
    return Settings.from_dict(stored)


def _load(path: Path, parse: Callable[[str], Loaded]) -> Loaded:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE)
    try:
        try:
            text = data.decode(json.detect_encoding(data))
        except UnicodeDecodeError:  # Notepad's "ANSI"; all but a calibration's path is ASCII
            text = data.decode("cp1252", "replace")
        if "\0" in text:
            raise ValueError("This is not a text file.")
        return parse(text)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def _parse(text: str) -> Any:
    # Deleting the last entry of a file leaves a comma behind.
    text = _STRING_OR_LAST_COMMA.sub(lambda match: match[1] or " ", text.translate(_PLAIN))
    lines = text.splitlines()
    if not text.strip():
        raise ValueError("The file is empty.")
    try:
        return json.loads("\n".join(lines), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Cannot read line {error.lineno}, {lines[error.lineno - 1].strip()[:60]!r} "
            f"({error.msg}). Put words in double quotes, write numbers with a decimal point, "
            "and separate entries with commas."
        ) from error
    except RecursionError as error:
        raise ValueError("Its brackets are nested too deeply.") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        if name in entries:
            raise ValueError(f"{name!r} is given twice. Delete one of them.")
        entries[name] = value if name in _VERBATIM else _as_meant(value)
    return entries


def _as_meant(value: Any) -> Any:
    """A value whatever its case or quotes, and 8.0 as the whole number that it is."""
    if isinstance(value, str):
        value = value.strip().lower()
        if re.fullmatch(r"-?\d+(\.\d+)?|true|false|null", value):
            value = json.loads(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value
