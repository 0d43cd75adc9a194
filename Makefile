PYTHON ?= python3
BIN := .venv/bin
PEERS := .venv/peers

.PHONY: bench demo test test-quick lint firmware emulator

# The acceptance suite on the emulated rack. More options: make demo ARGS=--testbed-plan=smoke
demo: .venv/.firmware emulator
	$(BIN)/pytest --testbed virtual $(ARGS)

# The project's own tests. Those whose system tool is missing are skipped, except in CI.
# Many wait on a stand-in in real time, so a third worker keeps two cores busy.
test: .venv/.dev $(PEERS)/.made emulator
	$(BIN)/pytest -n 3 --dist worksteal -ra $(ARGS)

test-quick: .venv/.dev emulator
	$(BIN)/pytest -n 2 --dist worksteal -ra -m "not slow" $(ARGS)

# The table in docs/development/benchmarks.md. Some rows only: make bench ARGS="decode flash"
bench: $(PEERS)/.compiler emulator
	@$(PEERS)/bin/python benchmarks/peers.py $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

firmware: .venv/.firmware
	$(BIN)/python firmware/build.py build/firmware.elf

# A run would build these too, but on its first test's time.
emulator: .venv/.firmware
	@$(BIN)/python -c 'from desync_hil.emulator.native import library; library()'
	@$(BIN)/python -c 'from desync_hil.rack.firmware import shipped_image; shipped_image()'

.venv/.firmware .venv/.dev: .venv/.%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ .venv/.firmware # which the dev extra includes

# desync-hil beside its peers. They stay out of .venv, as labgrid replaces pyserial with a fork.
$(PEERS)/.made: pyproject.toml benchmarks/peers.txt
	test -x $(PEERS)/bin/pip || $(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check \
		--requirement benchmarks/peers.txt --editable '.[labgrid]'
	@touch $@

# One benchmark builds firmware. The tests of the peers do not, and are spared this download.
$(PEERS)/.compiler: $(PEERS)/.made
	$(PEERS)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[firmware]'
	@touch $@
