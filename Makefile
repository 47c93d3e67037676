PYTHON ?= python3
BIN := .venv/bin
DEMO ?=
SCHEDULES ?= --count 10000
BENCH ?=

.PHONY: demo test lint model schedules bench

demo: .venv/runtime
	$(BIN)/hotpair demo $(DEMO)

test: .venv/dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

model: .venv/runtime
	$(BIN)/python tests/authority_model.py

schedules: .venv/runtime
	$(BIN)/python tests/schedules.py $(SCHEDULES)

bench: .venv/dev
	$(BIN)/python benchmarks $(BENCH)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/runtime
