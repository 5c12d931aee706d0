PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test lint bench notebooks calibrate

demo: $(READY)
	$(BIN)/choicezoo fit examples/tuna.toml --out out/tuna

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

# mypy and import-linter cannot follow an editable install of renamed folders, so they read a real one.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib build/lint
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --target build/lint .
	cd build/lint && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p choicezoo
	cd build/lint && $(abspath $(BIN))/lint-imports --config ../../pyproject.toml --no-cache

# Stores their outputs. With QUICK=--quick it only checks that they run, with few draws.
notebooks: $(READY)
	$(BIN)/python examples/run_notebooks.py $(QUICK)

# Keeps its work in out/calibration, and goes on from there. Delete that folder after changing a sampler.
calibrate: $(READY)
	$(BIN)/python -m benchmarks.calibration $(ONLY)

# Name some to run only those: make bench ONLY="wait tuna". Long fits are kept in out/bench: delete it to time them again.
bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks $(ONLY)

$(READY): pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
