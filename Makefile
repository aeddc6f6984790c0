# Each target makes its own environment in .venv. All it needs is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
NEWEST := .venv-newest
NEWEST_PYTHON ?= python3.14

.PHONY: demo quick test test-bounds test-newest test-oldest sweep-oldest lint docs tables pictures tutorial bench reproduction

# Many tests start a process, and each would compile all of netsim's modules again.
unexport PYTHONDONTWRITEBYTECODE

demo: .venv/installed
	$(BIN)/netsim sweep link-failure --set draws=200 --set runs=2 --set detail=20 -o results/demo

# The tests that matter most: the filters' numbers, lanes, the channel and what users stored.
QUICK := tests/agents/test_reference_values.py tests/agents/test_sqdf.py \
	tests/channels/test_reference.py tests/fusion/test_shapes.py \
	tests/netsim/engine/test_lanes.py tests/netsim/scenario/test_interface.py \
	tests/experiments/sweeps/test_stored_in_format_2.py tests/test_released_programs.py

quick: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --dist worksteal $(QUICK)

# With Numba's bounds checks, on kernels for four states, for a few, and for many.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q -n auto $(QUICK) \
		"tests/test_released_numbers.py::test_the_numbers_are_those_of_release_0_2"

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --dist worksteal

# On the newest Python and libraries: what depends on annotations, bytecode and pickles.
test-newest:
	$(NEWEST_PYTHON) -m venv $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --editable . pytest pyarrow
	$(NEWEST)/bin/python -m pytest -q -p no:cacheprovider \
		tests/experiments/sweeps/test_fingerprint.py tests/experiments/sweeps/test_stored_in_format_2.py \
		tests/netsim/scenario/test_file_keys.py tests/test_released_programs.py \
		tests/agents/test_own_protocols.py::test_an_annotation_may_name_what_only_a_type_checker_imports

# On the lowest version of each dependency. These have wheels for Python 3.11 and 3.12.
test-oldest sweep-oldest: export NUMBA_CACHE_DIR := $(abspath $(OLDEST))/kernels

test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[test]"
	$(OLDEST)/bin/python -m pytest -n auto

sweep-oldest: $(OLDEST)/installed
	rm -rf $(OLDEST)/sweep
	$(OLDEST)/bin/netsim sweep link-failure --set steps=5 --set draws=3 --set detail=2 --events \
		--vary channel.failure=0,0.5 -j 2 -o $(OLDEST)/sweep --no-report
	$(OLDEST)/bin/netsim report $(OLDEST)/sweep
	$(OLDEST)/bin/python -m pytest -q -p no:cacheprovider tests/test_released_numbers.py -k "bursts or range"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# What the manual and `netsim list` derive from declarations in the source.
tables: .venv/installed-dev
	$(BIN)/python -m netsim.experiments.cli.refresh
	$(BIN)/python docs/site/key_tables.py
	$(BIN)/python docs/site/member_tables.py

# Every picture of the manual. Those of the replay need chromium on the path.
pictures: .venv/installed-dev
	$(BIN)/python docs/site/pictures.py

tutorial: .venv/installed-dev
	$(BIN)/python docs/site/tutorial.py

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py

reproduction: .venv/installed
	$(BIN)/python -m netsim.experiments.papers.manual

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --constraint $(OLDEST)/pins.txt --editable . pytest
	touch $@
