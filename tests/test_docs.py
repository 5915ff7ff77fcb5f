"""Every Python example in the docs runs, every command parses, and every link leads somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import napari_nlridge as nlr
from napari_nlridge import samples
from napari_nlridge.cli.parser import parse

ROOT = Path(__file__).parents[1]
PAGES = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@PAGES
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = samples.z_stack(64, planes=5).noisy
    names = {"nlr": nlr, "np": np, "image": stack[2], "stack": stack}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    for line in "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines():
        if line.startswith("nlridge ") and "--help" not in line:
            parse(shlex.split(line.split(">")[0], comments=True)[1:])


@PAGES
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
