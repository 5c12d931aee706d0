PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test proofs lint docs outputs bench notebooks calibrate
# Long runs of our own kernels against exact answers. PyMC takes almost no part in them, so one stack is enough.
PROOFS := $(patsubst %,tests/samplers/test_%.py,menu_cycles guides signed_menus pseudo consumer_cycle sales_cycle \
	integrated_cycle joint_move bridge collapsed)

demo: $(READY)
	$(BIN)/choicezoo fit examples/tuna.toml --out out/tuna

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile $(addprefix --ignore=,$(PROOFS))

proofs: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile $(PROOFS)

# mypy and import-linter cannot follow an editable install of renamed folders, so they read a real one.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib build/lint
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --target build/lint .
	cd build/lint && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p choicezoo
	cd build/lint && $(abspath $(BIN))/lint-imports --config ../../pyproject.toml --no-cache

# Any warning, such as that of a broken link, fails the build.
docs: $(VENV)/.docs
	rm -rf out/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs out/docs

# Reruns the manual's code and stores what it prints and draws. For one page: make outputs ONLY=docs/nests.md
outputs: $(READY)
	$(BIN)/python docs/scripts/rerun.py $(ONLY)

# Stores their outputs. With QUICK=--quick it only checks that they run, with few draws.
notebooks: $(READY)
	$(BIN)/python examples/run_notebooks.py $(QUICK)

# Keeps its work in out/calibration, and goes on from there. Delete that folder after changing a sampler.
calibrate: $(READY)
	$(BIN)/python -m benchmarks.calibration $(ONLY)

# Name some to run only those: make bench ONLY="wait tuna". A stopped run goes on from benchmarks/runs.csv.
bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks $(ONLY)

$(READY): pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
