PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[socp]"
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/demo.stamp

demo: .venv/demo.stamp
	test -f demo/study.toml || $(BIN)/varplan example case33 demo
	$(BIN)/varplan solve demo/study.toml --out demo/plan

test: .venv/dev.stamp
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/dev.stamp
	$(BIN)/python -m bench $(BENCH)
