PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint fuzz

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[all,dev]'
	touch $@

demo: install
	$(BIN)/asbc demo $(ARGS)

test: install
	$(BIN)/python -c 'from asbc_stream.codec import load_kernels; load_kernels()'
	$(BIN)/pytest -q -n auto $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
