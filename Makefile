PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN = $(VENV)/bin
# Without cached bytecode, every process that the tests start would compile numpy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs docs-pages test test-long lint bench schemas clean

demo: $(VENV)/has-base
	$(BIN)/ncfista solve sample_problems/qp_simplex.yaml --force
	$(BIN)/ncfista verify sample_problems/qp_simplex.yaml results/qp_simplex
	@echo; echo "The paper's five methods, and then auto, on an instance of the paper's size:"
	$(BIN)/ncfista generate qp_simplex -o results/demo --force
	$(BIN)/ncfista compare results/demo/problem.yaml --methods nc,ad,ra,adb,rab,auto -o results/demo/runs --force

# One BLAS thread each, since the tests run side by side.
test: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

test-long: $(VENV)/has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --models 2000 tests/problems/regression/test_against_cvxpy.py

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning, such as that of a broken link, fails the build.
docs: $(VENV)/has-test
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo "Open build/site/index.html"

# The generated reference, and the outputs and pictures in the pages. PAGES names some, and by default all.
docs-pages: $(VENV)/has-test
	$(BIN)/python -m docs.tools.reference
	$(BIN)/python -m docs.tools.examples $(PAGES)

bench: $(VENV)/has-bench
	$(BIN)/python -m pip install --quiet --no-deps adelie
	$(BIN)/python -m benchmarks $(ARGS)

schemas: $(VENV)/has-base
	$(BIN)/ncfista schema -o formats

clean:
	rm -rf $(VENV) build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

# The extras are large, and most of their modules are never imported, so they are compiled on demand.
$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	touch $@
