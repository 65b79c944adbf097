PYTHON ?= python3
# Debian builds PETSc and FEniCS for its own Python.
SYSTEM_PYTHON ?= /usr/bin/python3

BIN := .venv/bin
PYTEST := pytest -n 2 --dist loadgroup
HAS_PETSC := $(shell $(SYSTEM_PYTHON) -c 'import ensurepip, mpi4py, petsc4py, scipy' 2>/dev/null && echo yes)
MPI_ENVIRONMENT := $(if $(HAS_PETSC),.venv-mpi/installed)

.PHONY: demo test lint verify bench bench-quick docs state-files test-paraview test-paraview-5.13 test-paraview-all .venv-mpi

# Exit code 3 means that there is no OpenGL: the data and the chart are written all the same.
demo: .venv/installed
	$(BIN)/pvtumour run --preset single --out demo --overwrite
	$(BIN)/pvtumour render demo || test $$? = 3

test: .venv/installed-dev $(MPI_ENVIRONMENT)
	$(BIN)/$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

verify: .venv/installed
	$(BIN)/python -m verification

bench: .venv/installed-bench $(MPI_ENVIRONMENT)
	$(BIN)/python -m benchmarks

bench-quick: .venv/installed-bench $(MPI_ENVIRONMENT)
	$(BIN)/python -m benchmarks ngsolve ranks bdf2

docs: .venv/installed
	$(BIN)/python scripts/write_settings_page.py

state-files: .venv/installed
	xvfb-run -a $(BIN)/pvtumour pvpython state_files/write.py

test-paraview: .venv/installed-dev
	$(BIN)/$(PYTEST) tests/in_paraview tests/algorithms

test-paraview-5.13:
	scripts/in-debian-13.sh python -m $(PYTEST) tests/in_paraview

test-paraview-all: test-paraview test-paraview-5.13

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
	.venv-mpi/bin/python -m pip install --quiet --editable . $$($(SYSTEM_PYTHON) -c \
		'import numpy, scipy; print(f"numpy=={numpy.__version__} scipy=={scipy.__version__}")')
	touch $@
