"""Runs the examples in the docstrings, the README and the pages of docs/."""

import dataclasses
import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import slaq
from slaq.cli import main

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parent.parent


def test_docstrings():
    names = [item.name for item in pkgutil.walk_packages(slaq.__path__, "slaq.")]
    modules = [importlib.import_module(name) for name in names if name != "slaq.__main__"]
    results = [doctest.testmod(module, verbose=False) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def blocks(page, language):
    text = (ROOT / page).read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)
    assert found
    return found


def run_python(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/networks.md", "docs/plots.md"])
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(page)


def test_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch, capsys):
    page = "docs/tutorial.md"
    monkeypatch.chdir(tmp_path)
    Path("port.toml").write_text(*blocks(page, "toml"))
    statuses = []
    for block in blocks(page, "console"):
        command, _, shown = block.partition("\n")
        statuses.append(main(shlex.split(command.removeprefix("$ slaq"))))
        assert capsys.readouterr() == (shown, "")
    assert statuses == [0, 1, 0]
    run_python(page)
    assert {path.name for path in tmp_path.glob("*.png")} == {"tails.png", "loads.png"}


def test_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").partition("## Documentation")[2]
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in table] == []


def test_reference_has_every_public_name_and_field():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text("utf-8")))
    fields = [item.name for item in dataclasses.fields(slaq.Estimate)]
    assert {*slaq.__all__, *fields} <= words
