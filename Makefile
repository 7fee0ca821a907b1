PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark notebooks

demo: $(VENV)/.installed
	$(BIN)/alt-jax demo

# Most of the time is compilation, so the processes of one run share a cache.
# SLOW=1 adds the tests that are marked slow, and TESTS=... runs only those files.
test: $(VENV)/.installed-dev
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	JAX_COMPILATION_CACHE_DIR=$$cache JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
	$(BIN)/pytest -q -rfEs -n auto --maxprocesses 4 --dist loadfile $(if $(SLOW),,-m "not slow") $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.installed-dev
	PATH=$(BIN):$$PATH $(BIN)/python notebooks/run.py notebooks/*.ipynb

# The peers get an environment of their own, so that the project never depends on them.
benchmark:
	$(PYTHON) -m venv $(VENV)-benchmark
	$(VENV)-benchmark/bin/python -m pip install -q -e . -r benchmarks/requirements.txt
	$(VENV)-benchmark/bin/python -m benchmarks.speed --write

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
