PYTHON ?= python3
BIN := .venv/bin
EXTENSIONS := $(patsubst %.pyx,%.abi3.so,$(wildcard src/slaq/*.pyx))
CYTHON_SOURCES := $(wildcard src/slaq/*.pyx src/slaq/*.pxd) $(shell find src/slaq/_kernel -name '*.px[di]')

.PHONY: build test studies demo lint docs bench sanitize fuzz clean
.NOTPARALLEL:

# setup.py follows the cimports, and compiles an extension only if one of its own files has changed.
build: .venv/.installed
	@$(BIN)/python setup.py --quiet build_ext --inplace

PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

test: build .venv/.extra-test
	$(PYTEST)

studies: build .venv/.extra-test
	$(PYTEST) benchmarks/studies

demo: build
	$(BIN)/slaq run example:switch-port --method tilted --p 0.999 0.99999

# cython-lint runs pycodestyle from the PATH.
lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $(CYTHON_SOURCES)
	$(BIN)/mypy

# From scratch, since Sphinx warns only of the pages that it reads again.
docs: build .venv/.extra-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

bench: build .venv/.extra-bench
	$(BIN)/python benchmarks/speed.py

sanitize:
	.ci/sanitize --numprocesses=auto --maxprocesses=4

fuzz: build .venv/.extra-fuzz
	$(BIN)/python fuzz/readers.py --seconds 60

clean:
	rm -rf build dist src/*.egg-info $(EXTENSIONS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

PIP_INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check

# Prints the list at a path of keys in pyproject.toml. Installing ".[extra]" would compile again.
REQUIREMENTS := $(BIN)/python -c 'import functools, sys, tomllib; \
	project = tomllib.load(open("pyproject.toml", "rb")); \
	print(*functools.reduce(dict.__getitem__, sys.argv[1:], project), sep="\n")'

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing slaq into .venv"
	@$(REQUIREMENTS) build-system requires > $@.txt
	@$(PIP_INSTALL) --requirement $@.txt
	@$(PIP_INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/.extra-%: pyproject.toml | .venv/.installed
	@echo "Installing the $* tools into .venv"
	@$(REQUIREMENTS) project optional-dependencies $* > $@.txt
	@$(PIP_INSTALL) --requirement $@.txt
	@touch $@
