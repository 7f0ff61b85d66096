"""Imports run in the directions that the pictures in CONTRIBUTING.md show, and in no circle."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import slaq

PACKAGE = Path(slaq.__file__).parent
GUIDE = Path(__file__).parent.parent / "CONTRIBUTING.md"

HELPERS = {"caching", "notebook", "text"}
METHODS = {"exact", "naive", "switching", "tilted"}


def name_of(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" else parts)


SOURCES = {name_of(path): path for path in PACKAGE.rglob("*.py") if "_kernel" not in path.parts}
EXTENSIONS = {name_of(path) for path in PACKAGE.rglob("*.pyi")}


@cache
def imports(module):
    """Return slaq's modules that one imports, also inside functions and for typing."""
    names = set()
    for node in ast.walk(ast.parse(SOURCES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {item.name for item in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            within = (f"{node.module}.{item.name}" for item in node.names)
            names |= {x if x in SOURCES or x in EXTENSIONS else node.module for x in within}
    return {name for name in names if name.split(".")[0] == "slaq"}


def part_of(module, package):
    """Return the module or subpackage of a package that holds a module; None if none does."""
    is_inside = module.startswith(f"{package}.") and module not in EXTENSIONS
    return module.removeprefix(f"{package}.").split(".")[0] if is_inside else None


def uses(package):
    """Return, by part of a package, the other parts that it imports."""
    found = {}
    for module in SOURCES:
        if (part := part_of(module, package)) and part != "__main__":
            others = {part_of(name, package) for name in imports(module)} - {None, part}
            found.setdefault(part, set()).update(others)
    return found


def picture(package):
    """Return, by part, where its own arrows point, and all that they lead to in the end."""
    blocks = re.findall(r"(?s)```mermaid\n(.*?)```", GUIDE.read_text("utf-8"))
    (block,) = [text for text in blocks if f"%% {package}\n" in text]
    arrows, below = {}, {}
    for users, used in re.findall(r"(?m)^ +(.+) --> (.+)$", block):
        for user in users.split(" & "):
            arrows.setdefault(user, set()).update(used.split(" & "))
    for part in TopologicalSorter(arrows).static_order():  # This raises on a circle.
        direct = arrows.get(part, set())
        below[part] = direct.union(*(below[item] for item in direct))
    return arrows, below


@pytest.mark.parametrize(
    ("package", "undrawn"),
    [("slaq", HELPERS), ("slaq.estimation", {"plain"}), ("slaq.estimation.tilted", set())],
)
def test_imports_follow_the_arrows(package, undrawn):
    (arrows, below), used = picture(package), uses(package)
    assert set(below) == set(used) - undrawn
    for part, allowed in below.items():
        assert arrows.get(part, set()) <= used[part] <= allowed | (undrawn & HELPERS), part


def test_no_method_imports_another():
    used = uses("slaq.estimation")
    assert {part: used[part] & METHODS for part in METHODS} == {part: set() for part in METHODS}


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: imports(module) for module in SOURCES}).static_order()
    assert set(SOURCES) <= set(order)  # A circle raises, and is named.


def test_only_the_command_line_imports_the_public_names():
    assert {part_of(module, "slaq") for module in SOURCES if "slaq" in imports(module)} == {"cli"}


def test_helpers_import_no_other_part():
    assert [part for part in HELPERS if imports(f"slaq.{part}")] == []


def test_only_simulation_and_estimation_call_the_extensions():
    callers = {part_of(module, "slaq") for module in SOURCES if EXTENSIONS & imports(module)}
    assert callers == {"simulation", "estimation"}
