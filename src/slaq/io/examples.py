"""The scenarios that ship inside the package."""

from __future__ import annotations

from importlib.resources import files

from slaq.model.fields import choose

_FOLDER = files("slaq") / "scenarios"


def example_names() -> list[str]:
    """Return the names of the examples, sorted."""
    names = (item.name for item in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def example_text(name: str) -> str:
    """Return an example's scenario file. Its first line is a comment that sums it up."""
    name = choose(name.removesuffix(".toml"), "example", example_names())
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
