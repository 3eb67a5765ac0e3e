PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint format notebooks bench clean

demo: $(VENV)/.has-core
	$(BIN)/jaxpair fit --example nfl2018

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.has-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

notebooks: $(VENV)/.has-test
	$(BIN)/python tests/notebook_runner.py notebooks/*.ipynb

bench: $(VENV)/.has-bench $(VENV)/arena-rank/.ready
	$(BIN)/python -m bench --arena-python $(VENV)/arena-rank/bin/python $(ARGS)

clean:
	rm -rf $(VENV) dist bench/results

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxpair needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[$*]'
	@touch $@

# arena-rank pins an older JAX. Where it cannot be installed, the benchmark shows it as absent.
$(VENV)/arena-rank/.ready: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	-$(@D)/bin/python -m pip install --quiet --disable-pip-version-check arena-rank pyarrow && touch $@
