# Every target installs what it needs. PYTHON is any Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet --no-python-downloads
# PyMC takes four times as long to import without bytecode.
INSTALL := $(UV) pip install --compile-bytecode --python $(BIN)/python --editable
# Where to look for other Pythons. pyenv keeps all but one of its own off the PATH.
PYTHONS = $(PATH):$(shell ls -d "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.*/bin 2>/dev/null | sort -rV | tr '\n' :)

.PHONY: demo quick compiled test validate release-checks lint docs newest lowest bench notebooks

demo: .venv/.core
	$(BIN)/forecastuq demo --out out/demo

quick: .venv/.test
	$(BIN)/pytest --quick -m 'not slow' -rfE -n 2 --dist loadfile

# Or each of pytest's workers would compile the filter for itself.
compiled: .venv/.test
	$(BIN)/forecastuq hindcast data/sunapee/site1_weekly.csv --value density --from 2016 \
	    --models BaseLM --jobs 1 --out .venv/hindcast >/dev/null

test: compiled
	$(BIN)/pytest -m 'not slow' -n 2 --dist worksteal

validate: compiled
	$(BIN)/pytest -m 'slow and not long' -n 2 --dist worksteal

release-checks: compiled lowest
	$(BIN)/pytest -m long -n 2 --dist worksteal

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

newest: WANTED := >=3.12
newest: VERSIONS := 'pymc>=6' 'arviz>=1'
lowest: WANTED := 3.11
lowest: VERSIONS := --resolution lowest-direct
# Old libraries call what the newest of their own dependencies have deprecated.
lowest: export PYTEST_ADDOPTS := -W ignore::DeprecationWarning
# One version of Numba would throw away what another has compiled.
newest lowest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-$@/numba
newest lowest: %: .venv-%/.test
	.venv-$@/bin/pytest --quick -m 'not slow' -q -rfE
	.venv-$@/bin/pytest -q tests/test_libraries.py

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

.venv/.test .venv/.lint .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/uv
	$(INSTALL) '.[$*]'
	$(BIN)/python -m compileall -q forecastuq
	touch $@

.venv-newest/.test .venv-lowest/.test: .venv-%/.test: pyproject.toml | $(BIN)/uv
	@PATH='$(PYTHONS)' $(UV) venv --clear --python '$(WANTED)' $(@D) || \
	    { echo "make $*: install Python $(WANTED), on the PATH or with pyenv." >&2; exit 1; }
	$(UV) pip install --python $(@D)/bin/python --editable '.[test]' $(VERSIONS)
	touch $@
