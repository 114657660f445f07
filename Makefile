# Every target works from a fresh clone, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find kernels fastsim/include -type f) setup.py pyproject.toml

.PHONY: demo build test lint bench sanitize clean

demo: build
	$(BIN)/fastsim run --preset direct

build: $(VENV)/built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

test: build
	$(BIN)/python -m pytest $(PYTEST_FLAGS)

lint: build
	$(BIN)/python -m pip install --quiet $$($(BIN)/python .ci/requirements.py dev)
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
	rm -rf build dist *.egg-info fastsim/*.so $(VENV)/built
