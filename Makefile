# Each target makes the virtual environment it needs. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest

.PHONY: demo test test-slow test-lowest bench results gallery

demo: $(VENV)/.base
	$(BIN)/fdrun convergence --methods iim,mcl,mcq
	$(BIN)/fdrun solve configs/pipe-flow.yaml

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/python -m compileall -q fdrun
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow

# The oldest libraries have wheels only for the oldest Python that fdrun supports, so use that one.
test-lowest: $(LOWEST)/.dev
	$(LOWEST)/bin/pytest -q -n 2

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

results: $(VENV)/.base
	$(BIN)/fdrun reproduce

gallery: $(VENV)/.base
	$(BIN)/python docs/gallery.py

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# Each "name>=version" in pyproject.toml becomes the constraint name==version.
$(LOWEST)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[dev]"
	touch $@
