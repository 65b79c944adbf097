"""Helpers shared by all tests."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MPI_PYTHON = ROOT / ".venv-mpi" / "bin" / "python"


def require(available, remedy):
    """Skip a test whose dependency is missing, except in CI, where that is a failure."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy)


def mpi_launcher(ranks):
    """The start of a command that runs on that many ranks, however few cores there are."""
    require(shutil.which("mpirun"), "Needs MPI: sudo apt-get install openmpi-bin")
    options = "--allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1"
    return ["mpirun", *options.split(), "-n", str(ranks)]


def mpirun(ranks, *arguments, timeout=240, **options):
    """Run a Python that has PETSc and this package on that many ranks."""
    require(
        MPI_PYTHON.exists(),
        "Needs PETSc: sudo apt-get install python3-petsc4py python3-mpi4py python3-scipy python3-venv "
        "libpetsc-real-dev && make .venv-mpi",
    )
    command = [*mpi_launcher(ranks), str(MPI_PYTHON), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def without_doubts(messages):
    """Quick tests use coarse meshes on purpose. pyproject.toml does the same for warnings in this process."""
    return re.sub(r".*The tumour's mass may be off .* the mesh is too coarse.*\n", "", messages)


def mostly_long(cases, quick):
    """Cases for `parametrize`, of which `make test` runs the `quick` ones, and `make verify` the others."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.long) for case in cases]
