"""Build the extension modules. All metadata is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

HEADERS = Path("src/slaq/_kernel/base")

# Set here because a header comment in the .pyx would not reach the .pxd files.
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}

# No fused multiply-add, fast-math or -march=native: results must not depend on the processor.
GCC_FLAGS = ["-ftree-vectorize", "-ffp-contract=off", "-fno-math-errno", "-g0"]
MSVC_FLAGS = ["/O2"]

# Vectors built from fields that were just stored one by one would stall the event loops.
GCC_FLAGS += ["-fno-tree-slp-vectorize"]

# An unoptimised build, for those who ask for one, takes a fraction of the time.
GCC_FLAGS += ["-O0" if "-O0" in os.environ.get("CFLAGS", "").split() else "-O2"]


class BuildExt(build_ext):
    """Run Cython only for a build, and choose the flags once the compiler is known."""

    def build_extensions(self):
        flags = MSVC_FLAGS if self.compiler.compiler_type == "msvc" else GCC_FLAGS
        translated = cythonize(
            self.extensions,
            build_dir="build/cython",
            include_path=["src"],
            compiler_directives=DIRECTIVES,
        )
        for extension, result in zip(self.extensions, translated, strict=True):
            extension.sources, extension.extra_compile_args = result.sources, flags
        super().build_extensions()


def extension(name):
    return Extension(
        f"slaq.{name}",
        sources=[f"src/slaq/{name}.pyx"],
        include_dirs=[HEADERS.as_posix()],
        depends=sorted(path.as_posix() for path in HEADERS.glob("*.h")),  # Cython tracks the .pxd
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
    )


setup(
    ext_modules=[extension(name) for name in ("_core", "_probe")],
    cmdclass={"build_ext": BuildExt},
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": True}},
)
