# Each target makes the virtual environment it needs. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow bench results

demo: $(VENV)/.base
	$(BIN)/fdrun convergence --methods iim,mcl,mcq
	$(BIN)/fdrun solve configs/pipe-flow.yaml

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -m slow

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

results: $(VENV)/.base
	$(BIN)/fdrun reproduce

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
