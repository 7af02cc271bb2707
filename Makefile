PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint requirements.lock --editable

.PHONY: demo test test-all check bench lock

demo: .venv/.run
	$(BIN)/odnow demo

test: .venv/.test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(if $(CI),,-m "not slow")

test-all: .venv/.ci
	$(BIN)/pytest --numprocesses 2 --dist loadfile

check: .venv/.check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed

lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra test --extra check --extra ci pyproject.toml --output-file requirements.lock

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.%: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) '.[test,$*]'
	touch $@
