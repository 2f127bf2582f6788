PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint clean

demo: $(VENV)/has-navd
	$(BIN)/navd demo $(ARGS)

# Compiling first keeps the test workers from each compiling the same kernels.
test: $(VENV)/has-dev
	$(BIN)/navd compile
	$(BIN)/pytest -n auto $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-navd: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/has-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/has-navd

clean:
	rm -rf $(VENV) build dist .*_cache .hypothesis navd/__pycache__
