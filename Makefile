# Every target makes its own .venv. PYTHON is any Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# PyMC takes four times as long to import without bytecode.
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable

.PHONY: demo test lint bench notebooks

demo: .venv/.core
	$(BIN)/forecastuq demo --out out/demo

test: .venv/.test
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py $(ONLY)

notebooks: .venv/.test
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/uv:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.core: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	$(BIN)/python -m compileall -q forecastuq
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[$*]'
	$(BIN)/python -m compileall -q forecastuq
	touch $@
