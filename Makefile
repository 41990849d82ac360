PYTHON ?= python3
BIN := "$(CURDIR)/.venv/bin"
INSTALLED := .venv/installed
PYTEST := $(BIN)/pytest --dist loadfile --no-loadscope-reorder

.PHONY: install demo test test-e2e lint format docs bench

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# What a user needs: none of the tools for tests, lint and docs.
.venv/bin/negawatt: pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

demo: .venv/bin/negawatt
	$(BIN)/negawatt demo demo

# The processes fill the cores, so more threads in each would only spin. test-e2e keeps the libraries' own threads.
test: install
	POLARS_MAX_THREADS=1 OPENBLAS_NUM_THREADS=1 $(PYTEST) --numprocesses 2 -m "not end_to_end" $(ARGS)

# Needs Chromium and LibreOffice. Three processes on two cores, since these tests spend much of their time waiting.
test-e2e: install
	$(PYTEST) --numprocesses 3 -m end_to_end $(ARGS)

# mypy and import-linter do not follow setup.py's folder mapping, so they read links in the installed shape.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint/negawatt
	ln -s "$(CURDIR)"/negawatt/* "$(CURDIR)"/pipelines "$(CURDIR)"/assets "$(CURDIR)"/resources build/lint/negawatt/
	cd build/lint && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache --package negawatt
	cd build/lint && $(BIN)/lint-imports ../../pyproject.toml --no-cache

format: install
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format --quiet .

docs: install
	$(BIN)/python docs/generate.py
	$(BIN)/python -m mkdocs build
	@echo "The manual is at build/site/index.html"

bench: install
	$(BIN)/python -m benchmarks $(ARGS)
