PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest -n 2 --dist worksteal

.PHONY: run test test-slow test-browser audit lint site constraints

run: .venv/.runs
	$(BIN)/coefficient-explorer $(ARGS)

# All but the slow fits and the longer walks through the app, which the next three make.
test: .venv/.tests
	@$(BIN)/python -m compileall -q explorer
	$(BIN)/python $(PYTEST) $(ARGS)

test-slow: .venv/.tests
	$(BIN)/python $(PYTEST) -m slow $(ARGS)

test-browser: .venv/.tests
	$(BIN)/python $(PYTEST) -m "browser and not audit" $(ARGS)

audit: .venv/.tests
	$(BIN)/python $(PYTEST) -m audit $(ARGS)

# The manual, with the notebooks' outputs. Any warning fails it.
site: .venv/.tests
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs . site

lint: .venv/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Renews the exact versions, for every system and Python. CONTRIBUTING.md says when.
constraints: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv --quiet --system-certs pip compile pyproject.toml --extra test --group ci \
		--universal --python-version 3.11 --only-binary :all: --no-annotate \
		--custom-compile-command "make constraints" --output-file constraints.txt $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[formats]"
	touch $@

.venv/.tests: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt -e ".[test]"
	touch $@ .venv/.runs
