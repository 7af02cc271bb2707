PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint requirements.lock --editable

COMPILE := pip compile --quiet --no-header --no-annotate pyproject.toml
# The tests that between them use every dependency, and need no outside tool but the store, mosquitto and nginx.
OLDEST_TESTS := tests/bridges tests/cli/test_files.py tests/cli/test_push.py tests/deploy/test_nginx.py tests/formats \
	tests/maps tests/service tests/store tests/test_library.py tests/traffic/test_compiled.py
# Those that the README and docs/operations.md name.
PYTHONS := 3.11 3.12 3.13 3.14
PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 aarch64-apple-darwin x86_64-pc-windows-msvc

.PHONY: demo test test-all test-oldest check wheels image bench lock

demo: .venv/.run
	$(BIN)/odnow demo

test: .venv/.test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(if $(CI),,-m "not slow")

test-all: .venv/.ci
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-oldest: .venv/oldest/.test
	CI= NUMBA_CACHE_DIR=$(CURDIR)/.venv/oldest/kernels \
		.venv/oldest/bin/pytest --numprocesses 2 --dist loadfile -m "not slow" $(OLDEST_TESTS)

wheels: .venv/.ci
	for python in $(PYTHONS); do for platform in $(PLATFORMS); do \
		MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv $(COMPILE) --constraint requirements.lock \
			--only-binary :all: --python-version $$python --python-platform $$platform >/dev/null || exit 1; \
	done; done

image:
	PYTHON=$(PYTHON) sh deploy/image/build.sh

check: .venv/.check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks.waits $(ROWS)

lock:
	uv $(COMPILE) --universal --python-version 3.11 --extra test --extra check --extra ci \
		--output-file requirements.lock
	sed -nE 's/.*"([a-z0-9-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml | uv $(COMPILE) \
		--python-version 3.11 --extra test --constraint - --output-file requirements-oldest.lock

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/oldest/.test: requirements-oldest.lock .venv/.ci
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv/oldest \
		--constraint requirements-oldest.lock --editable '.[test]'
	touch $@

.venv/.%: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) '.[test,$*]'
	touch $@
