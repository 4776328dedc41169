PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS := accuracy latency whatif_accuracy shifts sentinels speed whatif_speed page_load sweep_file atlas_week soak

.PHONY: demo test lint lab deployment benchmarks docs clean

demo: $(VENV)/.installed
	$(BIN)/catchmond demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile -m "not lab and not deployment"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

lab: $(VENV)/.installed-dev
	$(BIN)/pytest -m lab tests

# Slow, so not in CI. Needs root and the package registries; CONTRIBUTING.md lists the programs.
deployment: $(VENV)/.installed-dev
	$(BIN)/pytest -m deployment tests/deployment

# One BLAS thread, as the commands have.
benchmarks: $(VENV)/.installed-benchmarks
	export OPENBLAS_NUM_THREADS=1; missed=0; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

# Rewrites the references that are made from the code.
docs: $(VENV)/.installed-dev
	$(BIN)/python -m tests.support.references

clean:
	rm -rf $(VENV) dist .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed
