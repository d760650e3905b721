PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet
PYTEST := -m pytest $(or $(TESTS),-n 2 --dist worksteal)

.PHONY: demo test test-oldest test-newest constraints lint docs bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable ".[socp]"
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable ".[dev]"
	touch $@ .venv/demo.stamp

demo: .venv/demo.stamp
	test -f demo/study.toml || $(BIN)/varplan example case33 demo
	$(BIN)/varplan solve demo/study.toml --out demo/plan

test: .venv/dev.stamp
	$(BIN)/python $(PYTEST)

.venv-oldest/dev.stamp: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/oldest.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python $(INSTALL) --constraint .venv-oldest/constraints.txt --editable ".[dev]"
	touch $@

test-oldest: .venv-oldest/dev.stamp
	.venv-oldest/bin/python $(PYTEST)

# Built anew each time, since what is newest changes without any change here.
test-newest:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/python $(INSTALL) --editable ".[dev]"
	.venv-newest/bin/python $(PYTEST)

# uv resolves for every Python and platform at once; "fewest" gives them all the same versions.
constraints:
	$(PYTHON) -m venv --clear .venv-uv
	.venv-uv/bin/python $(INSTALL) uv
	.venv-uv/bin/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--fork-strategy fewest --upgrade --no-header --no-annotate --output-file constraints.txt

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/dev.stamp
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

bench: .venv/dev.stamp
	$(BIN)/python -m bench $(BENCH)
