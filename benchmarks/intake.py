"""What it costs to take in a clean mesh, beside the solver's set-up and at ten times the size."""

import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from unittest import mock

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.mesh.intake import Domain, take_in
from pvtumour.run import Run
from pvtumour.settings import Settings
from savfem.errors import Cancelled
from savfem.fem.mesh import box
from savfem.linalg.gmres import Gmres
from verification.page import Criterion, Section, table

# Cubes per side for a million and for ten million tetrahedra.
SMALL, LARGE = 55, 119


def tetrahedra(resolution: int) -> vtkUnstructuredGrid:
    """A cube whose inner points are moved at random, so that no two cells are alike."""
    mesh = box(3, 1.0, resolution)
    shifts = np.random.default_rng(0).uniform(-0.3, 0.3, mesh.points.shape) / resolution
    return Domain(mesh.points + shifts * (np.abs(mesh.points) < 1), mesh.cells).to_grid()


def set_up(grid: vtkUnstructuredGrid) -> None:
    """All that precedes the first iteration of the first step: intake, matrices and preconditioner."""
    with mock.patch.object(Gmres, "cycle", side_effect=Cancelled), suppress(Cancelled):
        Run(grid, Settings(time_step=5e-4)).advance(5e-4)


def seconds(work: Callable[[vtkUnstructuredGrid], object], grid: vtkUnstructuredGrid) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work(grid)
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(grid: vtkUnstructuredGrid) -> int:
    """Intake allocates through NumPy alone, which reports to tracemalloc."""
    tracemalloc.start()
    take_in(grid)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure() -> Section:
    grids = tetrahedra(SMALL), tetrahedra(LARGE)
    cells = [grid.GetNumberOfCells() for grid in grids]
    times, peaks = [seconds(take_in, grid) for grid in grids], [peak_bytes(grid) for grid in grids]
    solver, size = seconds(set_up, grids[0]) - times[0], cells[1] / cells[0]
    rows = [
        [f"{count:,}", f"{taken:.2f} s", f"{peak / 1e6:.0f} MB", beside]
        for count, taken, peak, beside in zip(cells, times, peaks, [f"{solver:.2f} s", ""], strict=True)
    ]
    criteria = [
        Criterion("Intake over the solver's set-up", [times[0] / solver], high=0.333),
        # Sorting and the processor's caches allow no exact 1.
        Criterion("Time per cell, large over small", [times[1] / times[0] / size], high=1.5),
        Criterion("Memory per cell, large over small", [peaks[1] / peaks[0] / size], high=1.1),
    ]
    return Section(criteria, [table(["Tetrahedra", "Intake", "Its peak memory", "Solver's set-up"], rows)])
