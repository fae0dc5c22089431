PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet

# The tests start many interpreters, which must not each compile the same modules.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slurm paper bench clean

run: $(VENV)/.run
	$(BIN)/lhdist run jobs/rough.toml --out out/rough.zarr

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

test-slurm: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" bash tests/cluster/slurm.sh

paper: $(VENV)/.run
	$(BIN)/python jobs/paper/reproduce.py --out out/paper

bench: $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks

clean:
	rm -rf $(VENV) out

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"lhdist needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

# uv does in ten seconds what takes pip minutes. pip remains for an index that only it is told of.
$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[test]" \
		|| $(INSTALL) --no-compile --editable ".[test]"
	$(INSTALL) --no-deps dask-kubernetes  # only its schemas are read
	@touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[bench]"
	@touch $@
