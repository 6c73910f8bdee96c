# Every target installs what it needs into $(VENV). That is conda-forge's build of DOLFINx if
# micromamba, mamba or conda is on the PATH. Otherwise, or with `make CONDA=`, it is a third party's
# wheel, which needs a C compiler and Python 3.12 or later.

VENV ?= .environment
BIN := $(abspath $(VENV))/bin
CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda)
PYTHON ?= $(shell for p in python3.12 python3 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
# The environment's mpiexec must come first: another MPI's cannot start these programs.
export PATH := $(BIN):$(PATH)
PIP := $(BIN)/python -m pip install --quiet --constraint $(VENV)/constraints.txt

.PHONY: demo test test-cluster lint docs reference bench gallery environment

SAMPLES := fem_transport/_cli/samples

demo: environment
	$(BIN)/mpiexec -n 2 $(BIN)/fem-transport geodesic $(SAMPLES)/upper.png $(SAMPLES)/lower.png \
		--delta 3 --gamma 0.001 -o out/demo --overwrite
	$(BIN)/fem-transport frames out/demo --size full --count 40 -o out/demo.gif
	@echo "The movie is out/demo.gif, and ParaView opens out/demo/path.xdmf."
	@echo "$(SAMPLES)/SAMPLES.md credits the two slices of a brain."
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then \
		xdg-open out/demo.gif || $(BIN)/fem-transport view out/demo; fi

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

# This needs root, and Debian's slurm-wlm, munge, libpmix-dev and iproute2.
test-cluster: $(VENV)/.test
	$(BIN)/pytest -m slurm tests/cluster/test_slurm.py

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	@echo "The manual is build/site/index.html."

reference: environment
	$(BIN)/python docs/tools/reference.py

# These two write their figures into the manual. Run them on an idle machine.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

gallery: demo
	cp out/demo.gif docs/pictures/demo.gif
	$(BIN)/python demos/run_all.py

environment: $(VENV)/.product
	@if [ -d $(VENV)/conda-meta ]; then echo "Using conda-forge's DOLFINx, in $(VENV)."; \
	else echo "Using DOLFINx from pip, in $(VENV). The wheel is a third party's build."; fi

# A conda environment that fails half-way is removed, but never a folder that was there before.
$(BIN)/python:
	@if [ -n "$(CONDA)" ] && [ ! -e $(VENV) ]; then \
		echo "Creating $(VENV) from environment.yml with $(CONDA). This takes some minutes."; \
		CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true $(CONDA) env create --quiet \
			--prefix $(abspath $(VENV)) --file environment.yml && exit; \
		echo "That has failed, so pip and the wheel take its place."; rm -rf $(VENV); \
	fi; \
	test -n "$(PYTHON)" || { echo "Python 3.12 or later is needed: make PYTHON=/path/to/it"; exit 1; }; \
	$(PYTHON) -m venv $(VENV)

# pip must not replace what conda has installed, so there it pins only the checkers.
$(VENV)/.product: pyproject.toml setup.py constraints.txt | $(BIN)/python
	@if [ -d $(VENV)/conda-meta ]; then grep -iE '^(import-linter|mypy|ruff|sphinx)==' constraints.txt; \
	else cat constraints.txt; fi > $(VENV)/constraints.txt
	$(PIP) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.product | environment
	$(PIP) --editable '.[$*]'
	@touch $@
