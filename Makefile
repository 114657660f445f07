# Every target works from a fresh clone, in a virtual environment of its own.
SHELL := bash
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find kernels fastsim/include -type f) setup.py pyproject.toml
# Python compiles and keeps the modules that it imports, which are few of those that are installed.
unexport PYTHONDONTWRITEBYTECODE
PIP := PIP_COMPILE=0 $(BIN)/python -m pip --disable-pip-version-check
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=loadfile

.PHONY: demo build test test-all lint bench sanitize clean

demo: $(VENV)/built-for-this-cpu
	$(BIN)/fastsim run --preset direct

build: $(VENV)/built $(VENV)/has-test

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built-for-this-cpu: export FASTSIM_BUILD_FOR_THIS_CPU = 1
$(VENV)/built $(VENV)/built-for-this-cpu: $(KERNELS) | $(BIN)/python
	@echo "Installing fastsim in $(VENV). Its kernels take a minute or two to compile."
	@rm -f $(VENV)/built
	@set -o pipefail; $(PIP) install --verbose --editable . 2>&1 | tee $(VENV)/build.log \
	    | grep --line-buffered -o -e "Compiling the kernels.*" -e "Successfully installed.*fastsim.*" \
	    || { cat $(VENV)/build.log; exit 1; }
	@touch $@ $(VENV)/built-for-this-cpu

# The packages of an extra, without building the kernels again.
$(VENV)/has-%: pyproject.toml | $(VENV)/built
	@echo "Installing the extra '$*'."
	@$(BIN)/python .ci/requirements.py $* >$@.txt
	@$(PIP) install --quiet --requirement $@.txt
	@mv $@.txt $@

test: build
	$(PYTEST) -m "not exhaustive" $(PYTEST_FLAGS)

test-all: build
	$(PYTEST) $(PYTEST_FLAGS)

lint: build $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# Needs the extra "bench".
bench: build
	$(BIN)/python -m bench.compare

sanitize: build
	.ci/sanitize $(BIN)/python

clean:
	rm -rf build dist *.egg-info fastsim/*.so $(VENV)/built*

include platforms.mk
