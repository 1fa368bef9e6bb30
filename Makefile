# The last Numba for Intel Macs has no wheels for Python 3.14.
NEWEST_MINOR := $(if $(filter Darwin-x86_64,$(shell uname -s)-$(shell uname -m)),13,14)
SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, $(NEWEST_MINOR)))'
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11; do $$name $(SUPPORTED) 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
BENCH := build/bench-venv
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# Nothing is compiled at installation, so Python must cache the bytecode of what it imports. Many containers forbid that
# with this variable, and then every process that a test starts compiles NumPy, SciPy and pandas again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: python run test test-slow audit lint docs figures figures-full check-figures bench bench-draws bench-ablation bench-references bench-scale

run: $(VENV)/.product
	$(BIN)/optrun solver=fista problem=lasso

test: $(VENV)/.development
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow'

test-slow: $(VENV)/.development
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# Random problems, whose seeds DRAWS and FIRST choose.
audit: $(VENV)/.development
	PYTHONPATH=$(CURDIR)/tests $(BIN)/python -m audit --draws $(or $(DRAWS),2000) --first $(or $(FIRST),0)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/optrun
	for part in conf problems runner solvers; do ln -sfn ../../../$$part build/typing/optrun/$$part; done
	MYPYPATH=build/typing $(BIN)/mypy -p optrun
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache

# The site is build/site/index.html. A warning or a dead link fails it.
docs: $(VENV)/.development
	$(BIN)/python docs/reference.py
	$(BIN)/python docs/fit_matrix.py
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees . build/site

# EXPERIMENTS narrows these three: names, or --quick.
figures: $(VENV)/.development
	$(BIN)/python benchmarks/figures.py draw $(EXPERIMENTS)

figures-full: $(VENV)/.development
	$(BIN)/python benchmarks/figures.py draw --full $(EXPERIMENTS)

check-figures: $(VENV)/.development
	$(BIN)/python benchmarks/figures.py check $(EXPERIMENTS)

bench: $(BENCH)/.peers
	$(BENCH)/bin/python benchmarks/peers.py
	$(BENCH)/bin/python benchmarks/epochs.py
	$(BENCH)/bin/python benchmarks/pairs.py
	OMP_NUM_THREADS=1 $(BENCH)/bin/python benchmarks/overhead.py

# Tune on some seeds, and report on one that nobody has looked at.
bench-draws: $(VENV)/.development
	$(BIN)/python benchmarks/draws.py $(or $(SEED),0)
	$(BIN)/python benchmarks/cliffs.py $(or $(SEED),0)

# What each method of solver=auto is worth. OPTIONS goes to the script, whose --help lists them.
bench-ablation: $(VENV)/.development
	$(BIN)/python benchmarks/ablation.py --seed $(or $(SEED),0) $(OPTIONS)

bench-references: $(VENV)/.development
	$(BIN)/python benchmarks/reference_times.py --seed $(or $(SEED),0)
	$(BIN)/python benchmarks/reference_times.py --seed $(or $(SEED),0) --size larger --budgets

bench-scale: $(VENV)/.product
	$(BIN)/python benchmarks/scale.py

# QUIC and prox_tv need a compiler and LAPACKE. Without them the benchmarks skip those peers by name.
# adelie asks for NumPy 1, and works with 2.
$(BENCH)/.peers: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(BENCH)
	$(BENCH)/bin/pip install --quiet --constraint constraints.txt --editable '.[peers]' benchopt==1.10.0 cvxpy pyproximal sortedl1 cython ipython setuptools wheel
	-$(BENCH)/bin/pip install --quiet --no-build-isolation --no-deps skggm==0.2.8
	-$(BENCH)/bin/pip install --quiet --constraint constraints.txt prox_tv==3.2.1
	-$(BENCH)/bin/pip install --quiet --no-deps adelie==1.1.52
	-$(BENCH)/bin/pip install --quiet --no-deps pyhuge==2.0.1
	touch $@

# An environment that an unsupported Python made is replaced.
python:
	@$(BIN)/python $(SUPPORTED) 2>/dev/null || { \
	  $(or $(PYTHON),false) $(SUPPORTED) 2>/dev/null || { \
	    echo "optrun needs Python 3.11 to 3.$(NEWEST_MINOR): name one with PYTHON=..., or use uv as README.md shows." >&2; exit 1; }; \
	  test ! -e $(VENV) -o -e $(VENV)/pyvenv.cfg && $(PYTHON) -m venv --clear $(VENV); }

$(VENV)/.product: pyproject.toml constraints.txt | python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.development: pyproject.toml constraints.txt | python
	$(INSTALL) --editable '.[dev,docs,slurm,peers,theory]'
	touch $@ $(VENV)/.product
