PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
MMVBENCH := $(BIN)/mmvbench
INSTALL := $(PYTHON) tools/install.py .venv --constraint constraints.txt --editable

# PAPER is worked out only in a recipe, by when the package is installed.
LIST_PAPER := from mmvbench.cli.collection import COLLECTIONS; print(*COLLECTIONS["paper"].specs)
PAPER = $(or $(shell $(BIN)/python -c '$(LIST_PAPER)'),$(error cannot list the specs of the paper))
FIELD_CHECK := results/field-built-in
STUDIES := phase_transition parallel general bearings
# The field's problems leave near ties, which rounding decides. So all x86 machines use AVX2 there.
AVX2 := OPENBLAS_CORETYPE=Haswell NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"
SAME_ROUNDING := $(if $(filter x86_64,$(shell uname -m)),$(AVX2))

.PHONY: install test lowest-test lint figures field check reference fresh-results studies bench wheel-test

install: .venv/installed

# An interpreter that has gone, as after an upgrade of the system, counts as a change.
$(BIN)/python:

# What the figures need. The tools for development come with the next.
.venv/core: pyproject.toml constraints.txt $(BIN)/python
	@$(INSTALL) .
	@$(BIN)/python -m compileall -q mmvbench
	@touch $@

.venv/installed: .venv/core
	$(INSTALL) ".[dev]"
	@touch $@

.venv/peers: .venv/installed
	$(INSTALL) ".[peers]"
	@touch $@

test: install
	$(BIN)/pytest --numprocesses auto --dist worksteal

# The tests again, on the oldest versions that pyproject.toml allows. Those need Python 3.11 or 3.12.
lowest-test:
	mkdir -p build
	grep -oE '[a-z][a-z0-9-]*>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > build/lowest.txt
	$(PYTHON) tools/install.py build/lowest --constraint build/lowest.txt --editable ".[dev]"
	build/lowest/bin/pytest --numprocesses auto --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The paper's figures and tables, and the report. Finished trials and figures are reused.
# VERBOSE=1 also prints every table and verdict.
figures: .venv/core
	@$(MMVBENCH) run paper $(if $(VERBOSE),--verbose)

# Every solver and library on the problems of the fields.
field: .venv/peers
	$(MMVBENCH) run experiments/field.yaml

# The regression: fresh results against results/reference.
check: fresh-results
	$(MMVBENCH) check $(PAPER:%=results/%) $(FIELD_CHECK)

reference: fresh-results
	$(MMVBENCH) check $(PAPER:%=results/%) $(FIELD_CHECK) --update
	cp results/theory.png results/reference/theory.png
	$(BIN)/python docs/update_verdicts.py

fresh-results: install
	$(MMVBENCH) run paper --fresh
	$(SAME_ROUNDING) $(MMVBENCH) run experiments/field.yaml \
		--fresh --no-libraries --trials 4 --out $(FIELD_CHECK)

# Phase transitions, and the other studies beyond the paper.
studies: install
	$(MMVBENCH) run $(STUDIES:%=experiments/%.yaml) --report results/studies.html

# DATA names a folder with leadfield.npz and the recordings that benchmarks/measurements.py reads.
bench: .venv/peers
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/recovery.py 100000 $(DATA:%=%/leadfield.npz:A)
	$(BIN)/python benchmarks/real_noise.py $(DATA)
	$(BIN)/python benchmarks/inexact.py
	$(if $(DATA),$(BIN)/python benchmarks/measurements.py $(DATA))
	$(BIN)/python benchmarks/instruments.py
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/positions.py
	$(BIN)/python benchmarks/nonnegative.py
	$(BIN)/python benchmarks/ablation.py
	$(BIN)/python benchmarks/costs.py
	$(BIN)/python benchmarks/doubtful.py
	$(BIN)/python benchmarks/models.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/engines.py
	$(BIN)/python benchmarks/figures.py

wheel-test: install
	$(BIN)/python .ci/check_wheel.py
