PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
BUILT_FROM := pyproject.toml setup.py constraints.txt service/hob/bidding/_kernel.c

.PHONY: run test check bench locust clean

run: .venv/has-service
	$(BIN)/hob demo

test: .venv/has-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

check: .venv/has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-dev
	$(BIN)/python -m loadtest.bench $(ARGS)

locust: .venv/has-dev
	$(BIN)/python -m loadtest.locust_run $(ARGS)

clean:
	rm -rf .venv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "HOB needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-service: $(BUILT_FROM) | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/has-dev: $(BUILT_FROM) | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/has-service
