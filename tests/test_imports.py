"""Imports run in the directions that the picture in CONTRIBUTING.md shows."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import slaq

PACKAGE = Path(slaq.__file__).parent
GUIDE = Path(__file__).parent.parent / "CONTRIBUTING.md"

HELPERS = {"caching", "notebook", "text"}
EXTENSIONS = {"_core", "_fast_path", "_probe", "_switching"}
FRONTS = {"__init__", "__main__"}
PACKAGES = {path.parent.name for path in PACKAGE.glob("[a-z]*/__init__.py")}
PARTS = ({path.stem for path in PACKAGE.glob("*.py")} | PACKAGES | EXTENSIONS) - FRONTS


def imported_names(path):
    """Yield each dotted name that a module imports, also inside functions and for typing."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (item.name for item in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{item.name}" for item in node.names)


@cache
def uses(part):
    """Return the other parts that a part imports; the public names count as `__init__`."""
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    names = [f"{name}.".split(".") for path in paths for name in imported_names(path)]
    return {name[1] if name[1] in PARTS else "__init__" for name in names if name[0] == "slaq"} - {
        part
    }


def picture():
    """Return, by part, where its own arrows point, and all that they lead to in the end."""
    arrows = {}
    for user, used in re.findall(r"(?m)^ +(\w+) --> (.+)$", GUIDE.read_text("utf-8")):
        arrows.setdefault(user, set()).update(used.split(" & "))
    below = {}
    for part in TopologicalSorter(arrows).static_order():  # This raises on a cycle.
        direct = arrows.get(part, set())
        below[part] = direct.union(*(below[item] for item in direct))
    return arrows, below


def test_imports_follow_the_arrows():
    arrows, below = picture()
    assert set(below) == PARTS - HELPERS
    for part, allowed in below.items():
        public = {"__init__"} if part == "cli" else set()
        assert arrows.get(part, set()) <= uses(part) <= allowed | HELPERS | public, part


def test_helpers_import_no_other_part():
    assert [part for part in HELPERS if uses(part)] == []


def test_only_estimation_calls_the_core():
    assert [part for part in PARTS if EXTENSIONS & uses(part)] == ["estimation"]
