PYTHON ?= python3
# Debian builds PETSc and FEniCS for its own Python.
SYSTEM_PYTHON ?= /usr/bin/python3

BIN := .venv/bin
PYTEST := pytest -n 2 --dist loadgroup
HAS_PETSC := $(shell $(SYSTEM_PYTHON) -c 'import ensurepip, mpi4py, petsc4py, scipy' 2>/dev/null && echo yes)
MPI_ENVIRONMENT := $(if $(HAS_PETSC),.venv-mpi/installed)

.PHONY: start demo test test-quick lint verify bench bench-quick docs gallery state-files .venv-mpi
.PHONY: test-versions test-paraview test-paraview-5.11 test-paraview-5.13 test-paraview-6.1 test-paraview-all

start: .venv/installed
	$(BIN)/pvtumour setup
	$(BIN)/pvtumour paraview --example organ

# Exit code 3 means that there is no OpenGL: the data and the chart are written all the same.
demo: .venv/installed
	$(BIN)/pvtumour run --preset single --out demo --overwrite
	$(BIN)/pvtumour render demo || test $$? = 3

test: .venv/installed-dev $(MPI_ENVIRONMENT)
	$(BIN)/$(PYTEST) -m 'not long'

# The solver, runs, formulas and saved runs, without the tests that start many processes.
QUICK := tests/solver tests/run tests/store tests/algorithms tests/meshes/test_formulas.py
QUICK += tests/python/test_simulation.py tests/python/test_vary.py
QUICK += --ignore tests/solver/test_pool.py --ignore tests/store/test_crashes.py
test-quick: .venv/installed-dev
	$(BIN)/$(PYTEST) $(QUICK)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

verify: .venv/installed-dev
	$(BIN)/$(PYTEST) -m long
	PVTUMOUR_DATA="$(DATA)" $(BIN)/python -m verification

bench: .venv/installed-bench $(MPI_ENVIRONMENT)
	PVTUMOUR_DATA="$(DATA)" $(BIN)/python -m benchmarks

bench-quick: .venv/installed-bench $(MPI_ENVIRONMENT)
	$(BIN)/python -m benchmarks kidney first-run single

docs: .venv/installed-docs
	$(BIN)/python scripts/write_from_settings.py
	$(BIN)/mkdocs build

gallery: .venv/installed
	xvfb-run -a $(BIN)/pvtumour pvpython scripts/draw_gallery.py

state-files: .venv/installed
	xvfb-run -a $(BIN)/pvtumour pvpython state_files/write.py

test-paraview: .venv/installed-dev
	$(BIN)/$(PYTEST) tests/in_paraview tests/algorithms

# In a chroot of the Debian that has that ParaView. Needs root and mmdebstrap.
DEBIAN_5.11 := 12
DEBIAN_5.13 := 13
DEBIAN_6.1 := 14
test-paraview-5.11 test-paraview-5.13 test-paraview-6.1: test-paraview-%:
	scripts/in-debian.sh $(DEBIAN_$*) env CI=true python -m $(PYTEST) tests/in_paraview

test-paraview-all: test-paraview-5.11 test-paraview-5.13 test-paraview-6.1

test-versions: .venv/installed-dev
	$(BIN)/pytest tests/versions

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

.venv-mpi: .venv-mpi/installed

# petsc4py is compiled against the system's NumPy, so that one must stay.
.venv-mpi/installed: pyproject.toml
	$(SYSTEM_PYTHON) -m venv --system-site-packages .venv-mpi
	.venv-mpi/bin/python -m pip install --quiet --editable '.[all]' $$($(SYSTEM_PYTHON) -c \
		'import numpy, scipy; print(f"numpy=={numpy.__version__} scipy=={scipy.__version__}")')
	touch $@
