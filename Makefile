PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint firmware

# The acceptance suite on the emulated rack. More options: make demo ARGS=--testbed-plan=smoke
demo: .venv/.firmware
	$(BIN)/pytest --testbed virtual $(ARGS)

# The project's own tests. Those whose system tool is missing are skipped, except in CI.
test: .venv/.dev
	$(BIN)/pytest -n 2 -ra $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

firmware: .venv/.firmware
	$(BIN)/python firmware/build.py build/firmware.elf

.venv/.firmware .venv/.dev: .venv/.%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
