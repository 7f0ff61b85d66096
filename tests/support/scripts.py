"""The scripts in examples/."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def script(name):
    """Return the names that a script defines, without running its `main`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLES)  # as Python does, for the modules beside it
        return SimpleNamespace(**runpy.run_path(str(EXAMPLES / name)))


def one_table(papers, name, *options):
    results = papers.main(["--tables", name, "--workers", "1", *options])
    assert list(results) == [name]
    return results[name]
