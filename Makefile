PYTHON ?= python3
DEVICE ?= cuda
BIN := .venv/bin

.PHONY: demo test lint docs quality gpu

demo: .venv/.package
	$(BIN)/python scripts/restore.py data/coffee.png --overwrite

test: .venv/.test
	$(BIN)/python -m pytest

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

quality: .venv/.package
	$(BIN)/python scripts/quality.py $(KINDS)

# It installs nothing, since a machine with a GPU often has its own torch and no network.
gpu:
	$(or $(wildcard $(BIN)/python),$(PYTHON)) scripts/gpu.py --device $(DEVICE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -e ".[$*]"
	touch $@
