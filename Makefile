PYTHON ?= python3
BIN := .venv/bin
ASBC_FUZZ_RUNS ?= 30000
BASE_IMAGE ?= python:3.13-slim
BASE_PYTHON ?= 3.13
IMAGE_TAG ?= latest
MACHINES ?= $(shell uname -m)

# Tests and the demo start many processes, and each would compile the same source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install kernels demo test test-slow lint fuzz package compatibility
.PHONY: wheel wheel-folder test-wheels images test-containers

install: .venv/installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@ .venv/runnable

# No extras, and no bytecode ahead of its use: the demo needs neither.
.venv/runnable: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --no-compile --editable .
	touch $@

demo: .venv/runnable
	$(BIN)/asbc demo $(ARGS)

# Once, before the test workers would each do it.
kernels: install
	$(BIN)/python -c 'from asbc_stream.codec import load_kernels; load_kernels()'

test: kernels
	$(BIN)/pytest -q -n auto -m 'not slow' $(ARGS)

test-slow: kernels
	$(BIN)/pytest -q -n auto -m slow $(ARGS) || [ $$? = 5 ]  # 5: none was selected

# Today's code against each release in the history. A release's first run compiles its kernels.
compatibility: kernels
	$(BIN)/pytest -q --timeout 1200 compatibility $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

fuzz: export NUMBA_BOUNDSCHECK = 1
fuzz: kernels
	ASBC_FUZZ_RUNS=$(ASBC_FUZZ_RUNS) $(BIN)/pytest -q -n auto --timeout 0 \
		tests/fuzz $(wildcard tests/*/test_fuzz.py) $(ARGS)

package: install
	$(BIN)/python .ci/package.py $(ARGS)

wheel: kernels
	$(BIN)/python -m wheelbuild $(MACHINES)

test-wheels: MACHINES = x86_64 aarch64
test-wheels: wheel
	$(BIN)/python .ci/wheels.py $(ARGS)

wheel-folder: wheel
	for machine in $(MACHINES); do \
		PYTHON=$(BIN)/python containers/gather-wheels dist/wheels $(BASE_PYTHON) $$machine || exit; \
	done

# Given WHEELS=FOLDER, it needs only Docker and the base image.
images: $(if $(WHEELS),,wheel-folder)
	containers/build-images "$(or $(WHEELS),dist/wheels)" $(BASE_IMAGE) $(IMAGE_TAG)

test-containers: wheel
	$(BIN)/pytest -q -s --timeout 900 containers/tests $(ARGS)
