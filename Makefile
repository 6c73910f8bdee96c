# Needs make, a C compiler and Python 3.12 or later. Everything else goes into .venv, pinned.

VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# The environment's mpiexec must come first: another MPI's cannot start these programs.
export PATH := $(BIN):$(PATH)
PYTHON ?= $(shell for p in python3.12 python3 python3.13 python3.14; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint docs reference bench gallery

SAMPLES := fem_transport/_cli/samples

demo: $(VENV)/.product
	$(BIN)/mpiexec -n 2 $(BIN)/fem-transport geodesic $(SAMPLES)/astronaut.png $(SAMPLES)/cat.png \
		--method material --landmarks $(SAMPLES)/astronaut.csv $(SAMPLES)/cat.csv \
		--model metamorphosis --boundary slip --gamma 0.1 --lame-lambda 1 --bend 0.1 \
		-o out/demo --overwrite
	$(BIN)/fem-transport frames out/demo --size full --count 60 -o out/demo.gif
	@echo "The movie is out/demo.gif. $(SAMPLES)/SAMPLES.md credits the photographs."
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then \
		xdg-open out/demo.gif || $(BIN)/fem-transport view out/demo; fi

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	@echo "The manual is build/site/index.html."

reference: $(VENV)/.product
	$(BIN)/python docs/tools/reference.py

# These two write their figures into the manual. Run them on an idle machine.
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

gallery: $(VENV)/.product
	$(BIN)/python demos/run_all.py

$(VENV)/.product: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "Python 3.12 or later is needed: make PYTHON=/path/to/it"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.product
	$(PIP) --editable '.[$*]'
	touch $@
