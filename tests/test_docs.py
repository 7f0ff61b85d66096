"""Runs the examples in the docstrings, the README and the API reference."""

import dataclasses
import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import slaq

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parent.parent


def test_docstrings():
    names = [item.name for item in pkgutil.walk_packages(slaq.__path__, "slaq.")]
    modules = [importlib.import_module(name) for name in names if name != "slaq.__main__"]
    results = [doctest.testmod(module, verbose=False) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    assert blocks
    namespace = {}
    for block in blocks:
        exec(compile(block, page, "exec"), namespace)


def test_reference_has_every_public_name_and_field():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8")))
    fields = [item.name for item in dataclasses.fields(slaq.Estimate)]
    assert {*slaq.__all__, *fields} <= words
