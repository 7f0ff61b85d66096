"""Build the extension modules. All metadata is in pyproject.toml."""

import copy
import gc
import os
import re
import runpy
import threading
from pathlib import Path

from Cython.Compiler import Main
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError
from setuptools.modified import newer_group

KERNEL = Path("src/slaq/_kernel")
GENERATED = Path("build/cython")
INCLUDED = (Path("src"), GENERATED)  # where cimports are looked for

# The slowest to compile come first, so that the cores finish together.
MODULES = ("_core", "_probe", "_fast_path", "_switching")

# Set here because a header comment in the .pyx would not reach the .pxd files.
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    # Each of these would add support code to every extension.
    "binding": False,
    "auto_pickle": False,
}

# No fused multiply-add, fast-math or -march=native: results must not depend on the processor.
GCC_FLAGS = ["-ftree-vectorize", "-ffp-contract=off", "-fno-math-errno", "-g0"]
MSVC_FLAGS = ["/O2"]

# Vectors built from fields that were just stored one by one would stall the event loops.
GCC_FLAGS += ["-fno-tree-slp-vectorize"]

# An unoptimised build, for those who ask for one, takes a fraction of the time.
GCC_FLAGS += ["-O0" if "-O0" in os.environ.get("CFLAGS", "").split() else "-O2"]


def write_dispatch():
    """List the disciplines for the port. An unchanged file keeps its date, and rebuilds nothing."""
    dispatch_source = runpy.run_path(KERNEL / "port/dispatch.py")["dispatch_source"]
    source = dispatch_source(KERNEL / "port/disciplines")
    path = GENERATED / "slaq_disciplines.pxd"
    if not path.exists() or path.read_text("utf-8") != source:
        GENERATED.mkdir(parents=True, exist_ok=True)
        path.write_text(source, "utf-8")


def inputs_of(source):
    """Return the files that an extension is made from.

    `cythonize` would find the same, but it takes a second or two, even if nothing has changed.
    """
    found, unread = {Path("setup.py"), KERNEL / "base/platform.h"}, [Path(source)]
    while unread:
        path = unread.pop()
        if path in found or not path.exists():
            continue
        found.add(path)
        text = path.read_text("utf-8")
        unread += [path.parent / name for name in re.findall(r'(?m)^include "(.+)"', text)]
        for module in re.findall(r"(?m)^(?:from|cimport) (slaq[\w.]*)", text):
            unread += [root / f"{module.replace('.', '/')}.pxd" for root in INCLUDED]
        unread.append(path.with_suffix(".pxd"))
    return sorted(path.as_posix() for path in found)


def translate(source):
    """Run Cython on a .pyx file, and return the C file."""
    output = (GENERATED / Path(source).name).with_suffix(".c")
    gc.disable()  # Cython would spend half its time on collections that free next to nothing
    result = Main.compile(
        source,
        output_file=str(output),
        include_path=[str(root) for root in INCLUDED],
        compiler_directives=DIRECTIVES,
    )
    gc.freeze()  # and so would the collection at exit
    if result.num_errors:
        raise CompileError(f"Cython could not translate {source}")
    return output.as_posix()


class BuildExt(build_ext):
    """Build side by side the extensions whose own files have changed."""

    # Cython translates one extension while the others compile. A process for each would spend as
    # long on starting as on translating.
    translating = threading.Lock()

    def run(self):
        write_dispatch()
        every = self.extensions
        if self.inplace and not self.force:  # pip may have built them, in a folder that is gone
            self.extensions = list(filter(self.is_stale, every))
        super().run()
        self.extensions = every

    def is_stale(self, extension):
        inputs = inputs_of(extension.sources[0])
        return self.force or newer_group(inputs, self.get_ext_fullpath(extension.name))

    def build_extension(self, extension):
        if not self.is_stale(extension):
            return
        translated = copy.copy(extension)
        with self.translating:
            translated.sources = [translate(extension.sources[0])]
        is_msvc = self.compiler.compiler_type == "msvc"
        translated.extra_compile_args = MSVC_FLAGS if is_msvc else GCC_FLAGS
        super().build_extension(translated)


def extension(name):
    return Extension(
        f"slaq.{name}",
        sources=[f"src/slaq/{name}.pyx"],
        include_dirs=[(KERNEL / "base").as_posix()],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
    )


setup(
    ext_modules=[extension(name) for name in MODULES],
    cmdclass={"build_ext": BuildExt},
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": True}},
)
