PYTHON ?= python3
BIN := .venv/bin
ASBC_FUZZ_RUNS ?= 30000

.PHONY: install kernels demo test lint fuzz package

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@

demo: install
	$(BIN)/asbc demo $(ARGS)

# Once, before the test workers would each do it.
kernels: install
	$(BIN)/python -c 'from asbc_stream.codec import load_kernels; load_kernels()'

test: kernels
	$(BIN)/pytest -q -n auto $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: export NUMBA_BOUNDSCHECK = 1
fuzz: kernels
	ASBC_FUZZ_RUNS=$(ASBC_FUZZ_RUNS) $(BIN)/pytest -q -n auto --timeout 0 \
		tests/fuzz $(wildcard tests/*/test_fuzz.py) $(ARGS)

package: install
	$(BIN)/python .ci/package.py $(ARGS)
