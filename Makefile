PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint benchmarks

demo: .venv/installed
	rm -rf build/demo
	$(BIN)/distrel init ten_bar_truss build/demo
	$(BIN)/distrel run build/demo/study.toml
	$(BIN)/distrel report build/demo/runs/study

test: .venv/installed-test
	$(BIN)/python -m compileall -q distrel
	$(BIN)/pytest -n 3 --dist loadgroup

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.accuracy --problems awkward --methods sis subset moving-particles --seeds 100
	$(BIN)/python -m benchmarks.busy_slots
	$(BIN)/python -m benchmarks.vectorised_overhead

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "distrel needs Python 3.11 or newer. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
