"""Runs the examples in the docstrings and on every page, and checks the links and the navigation.

The blocks of a page run in order, in one empty folder and one namespace. A block or a command of a
kind that is not known here fails, so that no example goes unchecked by accident.
"""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import posixpath
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import slaq
import slaq.plot
from slaq.cli import main
from support.captures import ethernet, pcap

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parent.parent
MANUAL = sorted(x.relative_to(ROOT).as_posix() for x in ROOT.glob("docs/**/*.md"))
API = "docs/reference/api"  # its pages are made from the docstrings
PAGES = ["README.md", "CONTRIBUTING.md", *MANUAL]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = set(PROJECT["optional-dependencies"])

RUN = {"python", "toml", "sh", "console"}
PROSE = {"text", "mermaid", "json", "math", "{toctree}", "{eval-rst}"}
SCRIPT = re.compile(r"(?<![\w/])(?:\.ci/[\w-]+|(?:benchmarks|examples|fuzz|tests)/[\w/]+\.py)")
FENCE = re.compile(r"^( *)```(.*)\n((?s:.*?))^\1```$", re.M)
LINK = re.compile(r"\]\((?!https?://)([^)#]*)(?:#([^)]*))?\)")

# This stands for the reader's own Dask scheduler, so the tests put theirs in its place.
PLACEHOLDER = "tcp://127.0.0.1:8786"
ADDRESS = re.compile(r"\w+://|[a-z.][\w.-]*:\d{4,5}\b|--cluster")

# What the blocks of a page must leave behind, beyond the files that its commands name.
PICTURES = {
    "docs/guides/plots.md": {"tails.png"},
    "docs/tutorial/first-port.md": {"tails.png", "loads.png"},
}


def poisson_times(rate, count=2000):
    return np.random.default_rng(1).exponential(1 / rate, count).cumsum()


def capture():
    frames = [(200, ethernet(dscp=46)), (1500, ethernet())]
    times = poisson_times(50_000)
    return pcap((round(time * 1e6), *frames[i % 2]) for i, time in enumerate(times))


def bellcore():
    """Return a stand-in for that trace, in its format."""
    return "".join(f"{time:12.6f} {500:5}\n" for time in poisson_times(350)).encode()


# The files that examples take the reader to have.
INPUTS = {
    "capture.pcap": capture,
    "BC-pAug89-first49000.TL": bellcore,
    "sizes.txt": lambda: b"64 0.5\n576 0.7\n1500 1\n",
}


def blocks(page):
    """Return the language and the text of each fenced block."""
    text = (ROOT / page).read_text("utf-8")
    assert "```" not in FENCE.sub("", text), "a fence is not closed"
    return [
        (language.strip(), re.sub(rf"(?m)^{indent}", "", body))
        for indent, language, body in FENCE.findall(text)
    ]


class Reader:
    """Follows the examples of one page, in the current folder."""

    def __init__(self, request, capsys):
        self.request, self.capsys = request, capsys
        self.namespace = {"__name__": "__main__"}

    def follow(self, language, text):
        assert language in RUN | PROSE, f"no way to check a block marked {language!r}"
        if language in RUN:
            getattr(self, language)(text)

    def localize(self, text):
        """Return what is to be run with the tests' own cluster, and refuse any other address."""
        rest = re.sub(rf"(--cluster[ =])?{re.escape(PLACEHOLDER)}\b", "", text)
        assert not ADDRESS.search(rest), f"an example that runs may name only {PLACEHOLDER}"
        if PLACEHOLDER not in text:
            return text
        return text.replace(PLACEHOLDER, self.request.getfixturevalue("dask_address"))

    def python(self, text):
        exec(compile(self.localize(text), "<example>", "exec"), self.namespace)

    def toml(self, text):
        """Save a scenario as port.toml, which is what the pages call it, and load it."""
        if tomllib.loads(text).keys() & {"node", "class", "network"}:
            Path("port.toml").write_text(text, "utf-8")
            slaq.load("port.toml")

    def sh(self, text):
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("slaq "):
                status, _, errors = self.slaq(line)
                assert (status, errors) == (0, ""), line
            else:
                check_unrun(line)

    def console(self, text):
        before, *sessions = re.split(r"(?m)^\$ ", text.replace("\\\n", " "))
        assert not before, "a console block starts with a prompt"
        for session in sessions:
            line, _, shown = session.partition("\n")
            if line.startswith("slaq "):
                assert self.slaq(line) == (int("SLAs violated" in shown), shown, ""), line
            else:
                check_unrun(line)

    def slaq(self, line):
        """Run a command, and return its exit status, its output and its errors."""
        words, target = shlex.split(self.localize(line), comments=True)[1:], None
        if words[-2:-1] == [">"]:
            *words, _, target = words
        for name in INPUTS.keys() & set(words):
            Path(name).write_bytes(INPUTS[name]())
        self.capsys.readouterr()
        status = main(words)
        output, errors = self.capsys.readouterr()
        if target:
            Path(target).write_text(output, "utf-8")
        for option in {"-o", "--csv", "--plot"} & set(words):
            assert Path(words[words.index(option) + 1]).is_file(), errors
        return status, output, errors


def check_unrun(line):
    """Check what a command names, if it installs, builds, serves or takes too long to run here."""
    match shlex.split(line, comments=True):
        case []:
            pass
        case ["pip" | ".venv/bin/pip", "install", *requirements]:
            for extras in re.findall(r"(?:^| )(?:\.|slaq)\[(.*?)\]", " ".join(requirements)):
                assert set(extras.split(",")) <= EXTRAS, line
        case ["make", *targets]:
            rules = re.findall(r"(?m)^(\S+):", (ROOT / "Makefile").read_text("utf-8"))
            assert set(targets) <= {*rules, *(f".venv/.extra-{x}" for x in EXTRAS)}, line
        case ["dask", "scheduler" | "worker", *_]:
            pass
        case ["python" | ".venv/bin/python", path, *words] | [path, *words] if SCRIPT.match(path):
            source = (ROOT / path).read_text("utf-8")
            assert all(word in source for word in words if word.startswith("--")), line
        case _:
            pytest.fail(f"no way to check the command {line!r}")


@pytest.fixture
def dask_address():
    """That of a scheduler on loopback. Its worker is a thread, as processes are slow to start."""
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **settings) as local:
        yield local.scheduler_address


@pytest.fixture
def reader(request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Reader(request, capsys)


# Dask moves its status page elsewhere if a second cluster has the usual port.
@pytest.mark.filterwarnings("ignore:Port 8787 is already in use")
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, reader):
    for language, text in blocks(page):
        reader.follow(language, text)
    assert PICTURES.get(page, set()) <= {path.name for path in Path().glob("*.png")}


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("", "slaq --version"),
        ("sh", "ls"),
        ("sh", "make everything"),
        ("sh", 'pip install ".[nothing]"'),
        ("sh", "python examples/mm1_tables.py --nothing"),
        ("sh", "slaq run example:nothing"),
        ("console", "$ slaq --version\nslaq 0\n"),
        ("python", "address = 'tcp://127.0.0.1:1'"),
    ],
)
def test_a_wrong_example_fails(language, text, reader):
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        reader.follow(language, text)


@pytest.mark.parametrize("page", PAGES)
def test_named_scripts_exist(page):
    names = SCRIPT.findall((ROOT / page).read_text("utf-8").replace("../", ""))
    assert [name for name in names if not (ROOT / name).is_file()] == []


def test_docstrings():
    names = [item.name for item in pkgutil.walk_packages(slaq.__path__, "slaq.")]
    modules = [importlib.import_module(name) for name in names if name != "slaq.__main__"]
    results = [doctest.testmod(module, verbose=False) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_readme_lists_every_page():
    table = (ROOT / "README.md").read_text("utf-8").partition("## Documentation")[2]
    pages = [page for page in MANUAL if not page.startswith(API) and page != "docs/index.md"]
    assert [page for page in [*pages, f"{API}/index.md"] if f"({page})" not in table] == []


def anchors(text):
    """Return the names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", text))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page, text):
    """Return the links to a file or a heading that is not there."""
    broken = []
    for name, anchor in LINK.findall(FENCE.sub("", text)):
        path = (ROOT / page).parent / name if name else ROOT / page
        if not path.exists() or (anchor and anchor not in anchors(path.read_text("utf-8"))):
            broken.append((name, anchor))
    return broken


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    assert broken_links(page, (ROOT / page).read_text("utf-8")) == []


@pytest.mark.parametrize("link", ["nothing.md", "#nothing", "docs/index.md#nothing"])
def test_a_wrong_link_fails(link):
    assert broken_links("README.md", f"[text]({link})")


def test_pages_named_in_the_source_exist():
    kinds = {".py", ".pyx", ".pxd"}
    files = [x for x in [*ROOT.glob("src/**/*"), *ROOT.glob("benchmarks/*")] if x.suffix in kinds]
    named = {name for x in files for name in re.findall(r"docs/\S+\.md", x.read_text("utf-8"))}
    assert named and named <= set(MANUAL)


def navigation(page):
    """Yield a page, and all that its tables of contents lead to."""
    yield page
    for language, text in blocks(page):
        if language == "{toctree}":
            for name in re.findall(r"(?m)^[\w/-]+$", text):
                yield from navigation(f"{posixpath.dirname(page)}/{name}.md")


def test_navigation_has_every_page_once():
    assert sorted(navigation("docs/index.md")) == MANUAL


def test_api_pages_have_every_public_name():
    names = {*slaq.__all__, *(f"plot.{name}" for name in slaq.plot.__all__)}
    text = "".join(path.read_text("utf-8") for path in (ROOT / API).glob("*.md"))
    assert set(re.findall(r"(?m)^\.\. \w+:: slaq\.([\w.]+)", text)) == names
    assert names <= set(re.findall(r"`([\w.]+)`", (ROOT / API / "index.md").read_text("utf-8")))


def test_every_field_of_an_estimate_is_described():
    lines = re.findall(r"(?m)^([\w, ]+?)(?: : .*)?\n    ", inspect.getdoc(slaq.Estimate))
    fields = {item.name for item in dataclasses.fields(slaq.Estimate)}
    assert fields <= {name for line in lines for name in line.split(", ")}
