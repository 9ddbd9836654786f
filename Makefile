PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Apart, because JAX's CUDA plugin complains in every process on a machine without a card.
CUDA_VENV := $(VENV)-cuda
CUDA_PYTEST = $(CUDA_VENV)/bin/pytest tests/gpu/test_building.py -n auto --maxprocesses 8 $(PYTEST_ARGS)

.PHONY: demo test test-cuda test-cuda-all lint docs benchmark clean

demo: $(VENV)/.core
	$(BIN)/pvjax demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 8 $(PYTEST_ARGS)

test-cuda: $(CUDA_VENV)/.test
	$(CUDA_PYTEST) --cuda some

test-cuda-all: $(CUDA_VENV)/.test
	$(CUDA_PYTEST) --cuda all

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/table.py

clean:
	rm -rf $(VENV) $(CUDA_VENV) pvjax-demo site .pytest_cache .mypy_cache .ruff_cache

$(VENV)/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("pvjax needs Python 3.11 or later: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.benchmark: $(VENV)/.%: $(VENV)/.core
	$(PIP) -e '.[$*]'
	@touch $@

$(CUDA_VENV)/.test: pyproject.toml
	$(PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_VENV)/bin/python -m pip install --quiet --disable-pip-version-check \
		-e '.[cuda-compiler]' pvlib pytest pytest-xdist
	@touch $@
