PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The slow suites: each is a folder of tests/, and has the target test-FOLDER.
SLOW := clients dachs faults hosts jobs large queue remote sharing updates web

.PHONY: demo test test-slow $(SLOW:%=test-%) lint bench

demo: .venv/.installed
	$(BIN)/xmatch-db demo

test: .venv/.installed-dev
	$(PYTEST) $(SLOW:%=--ignore tests/%)

test-slow: $(SLOW:%=test-%)

$(SLOW:%=test-%): test-%: .venv/.installed-dev
	$(PYTEST) tests/$*

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# BENCH names the parts to run, as in `make bench BENCH=standard`. It needs `stilts` on the PATH.
bench: .venv/.installed-dev .venv/.installed-peers
	$(BIN)/python -m tests.benchmarks $(BENCH)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
