PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# An earlier demo is left alone.
DEMO ?= $(if $(wildcard demo-trial),demo-trial-$(shell date +%Y%m%d-%H%M%S),demo-trial)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint install

demo: install
	$(BIN)/basket-monitor demo $(DEMO)

test: .venv/dev-installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed
