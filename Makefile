PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
SEAWEEDFS ?= $(VENV)/seaweedfs
INSTALL := $(BIN)/pip install --quiet
BUILD_DOCS := $(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
IN_PARALLEL := -n logical --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The tests start many interpreters, which must not each compile the same modules.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-lowest test-slurm test-hosts docs paper bench clean

run: $(VENV)/.run
	$(BIN)/lhdist run jobs/rough.toml --out out/rough.zarr

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BUILD_DOCS)
	$(BIN)/pytest -q $(IN_PARALLEL)

# The tests, with the oldest version of each dependency that pyproject.toml allows.
TESTS ?= $(IN_PARALLEL)
test-lowest: $(LOWEST)/.test
	$(LOWEST)/bin/pytest -q $(TESTS)

test-slurm: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" bash tests/cluster/slurm.sh

test-hosts: $(VENV)/.test $(SEAWEEDFS)/bin/weed
	PATH="$(abspath $(BIN)):$(abspath $(SEAWEEDFS))/bin:$$PATH" bash tests/cluster/hosts.sh $(ARGS)

docs: $(VENV)/.docs
	$(BUILD_DOCS)

paper: $(VENV)/.run
	$(BIN)/python jobs/paper/reproduce.py --out out/paper

bench: $(VENV)/.bench
	$(BIN)/python -m tests.benchmarks

clean:
	rm -rf $(VENV) build out

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"lhdist needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

# uv is much faster than pip. pip is the fallback, since uv doesn't read pip's index settings.
$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[test,docs]" \
		|| $(INSTALL) --no-compile --editable ".[test,docs]"
	$(INSTALL) --no-deps dask-kubernetes  # only its schemas are read
	@touch $@

# Only what users install is held at its lowest version. The test tools are current.
$(LOWEST)/.test: pyproject.toml | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--extra jobqueue --extra s3 --output-file $(LOWEST)/versions.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python \
		--constraint $(LOWEST)/versions.txt --editable ".[test]"
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --no-deps dask-kubernetes
	@touch $@

# A real S3 server. If you have one installed as PREFIX/bin/weed, pass SEAWEEDFS=PREFIX.
$(SEAWEEDFS)/bin/weed:
	micromamba create --quiet --yes --prefix $(abspath $(SEAWEEDFS)) \
		--override-channels --channel conda-forge seaweedfs

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[docs]"
	@touch $@

$(VENV)/.bench: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable ".[bench]"
	@touch $@
