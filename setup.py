"""Build the extension modules. All metadata is in pyproject.toml."""

import gc
import os
import runpy
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL = Path("src/slaq/_kernel")
GENERATED = Path("build/cython")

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


class BuildExt(build_ext):
    """Run Cython only for a build, and choose the flags once the compiler is known."""

    def build_extensions(self):
        flags = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GCC_FLAGS
        write_dispatch()
        gc.disable()  # Cython would spend half its time on collections that free next to nothing
        translated = cythonize(
            self.extensions,
            build_dir=str(GENERATED),
            include_path=["src", str(GENERATED)],
            compiler_directives=DIRECTIVES,
            nthreads=min(os.cpu_count() or 1, len(MODULES)),
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources, extension.extra_compile_args = result.sources, flags
        super().build_extensions()


def extension(name):
    return Extension(
        f"slaq.{name}",
        sources=[f"src/slaq/{name}.pyx"],
        include_dirs=[(KERNEL / "base").as_posix()],
        depends=[(KERNEL / "base/platform.h").as_posix()],  # Cython tracks the .pxd and .pxi
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
    )


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(
        ext_modules=[extension(name) for name in MODULES],
        cmdclass={"build_ext": BuildExt},
        options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": True}},
    )
