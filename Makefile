PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
# An earlier demo is left alone.
DEMO ?= $(if $(wildcard demo-trial),demo-trial-$(shell date +%Y%m%d-%H%M%S),demo-trial)
# Worked out once, since making the demo would change the answer.
DEMO := $(DEMO)
PORT ?= 8000
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo portal test lint install

demo: install
	$(BIN)/basket-monitor demo $(DEMO)

portal: install
	$(BIN)/basket-monitor demo $(DEMO)
	@for role in data-manager statistician member chair sponsor auditor administrator; do \
		$(BIN)/basket-monitor user add $$role --role $$role --name "Demo $$role" \
			--url http://127.0.0.1:$(PORT) --trial $(DEMO) || exit; \
	done
	@echo "Start as the statistician, and sign a look: that releases it to the member and the chair."
	$(BIN)/basket-monitor serve --port $(PORT) --trial $(DEMO)

test: .venv/dev-installed
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(if $(CI)$(ALL),,-m "not slow")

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
