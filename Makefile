PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test lint

run: $(VENV)/.product
	$(BIN)/optrun solver=fista problem=lasso

test: $(VENV)/.development
	$(BIN)/pytest -n 2

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/optrun
	for part in conf problems runner solvers; do ln -sfn ../../../$$part build/typing/optrun/$$part; done
	MYPYPATH=build/typing $(BIN)/mypy -p optrun

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.development: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,slurm,peers]'
	touch $@ $(VENV)/.product
