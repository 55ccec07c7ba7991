PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint translations check-package clean

demo: .venv/.run
	$(BIN)/csms demo $(ARGS)

# The tests start Python hundreds of times. Without bytecode, each would compile the source anew.
test: .venv/.dev
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Brings csms/language/catalogues/*.po in step with the source, and lists what is left to translate.
translations: .venv/.run
	$(BIN)/python -m csms.language

# Installs a built wheel, and this repository's last commit, elsewhere, and runs the demo on each.
check-package: .venv/.dev
	PYTHON=$(abspath $(BIN)/python) sh .ci/check-package

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.run

clean:
	rm -rf .venv dist tests/interop/node_modules
