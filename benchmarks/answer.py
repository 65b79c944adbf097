"""The time to an answer, here and in NGSolve, when each side takes the fastest method that we found for it.

As a program, it times our side of one race.
"""

import json
import statistics
import sys
import warnings
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cases import PEER_PYTHON, Report, report_of, require_ngsolve
from pvtumour import Simulation, SimulationWarning
from pvtumour.mesh.intake import Domain
from pvtumour.settings.presets import PRESETS
from savfem.fem.mesh import box
from savfem.warm_up import compile_kernels
from verification.converged import REFERENCE, Spectral
from verification.page import Criterion, Section

Ticks = list[list[float]]  # a grid's vertices along each axis


class Race(NamedTuple):
    error: float  # relative, of u in L² at the end time
    target: float  # times sooner
    rounds: int
    ticks: Ticks
    settings: dict[str, Any]
    peer: dict[str, Any]  # the fields of its `Choice`


def uniform(cells: int, low: float = -1.0, high: float = 1.0) -> list[float]:
    return np.linspace(low, high, cells + 1).tolist()


def around_tumour(cells: int, layers: int) -> Ticks:
    """Equal cells in the slab that `chemotaxis` grows into, and a few out to the walls."""
    across = [-1.0, *uniform(cells, -0.74, 0.74), 1.0]
    return [across, across, [*uniform(layers, 0, 0.42), 0.6, 1.0]]


RACES = {
    # One iteration reaches this tolerance, and adds little to the error.
    "single": Race(
        error=1e-3,
        target=6,
        rounds=5,
        ticks=[uniform(31)] * 2,
        settings={"degree": 3, "scheme": "bdf2", "time_step": 0.2 / 280, "tolerance": 1e-3},
        peer={"ticks": [uniform(13)] * 2, "degree": 6, "steps": 350, "curvature": 2.5, "starting_parts": 1},
    ),
    # The reference is every third point of the run that `tests/reference/spectral.py` names.
    "chemotaxis": Race(
        error=0.01,
        target=5,
        rounds=1,
        ticks=[uniform(10), uniform(10), uniform(5, 0, 1)],
        settings={"degree": 2, "accuracy": 0.01, "adaptive_tolerance": 2.5e-4, "tolerance": 2.5e-5},
        peer={
            "ticks": around_tumour(20, 6),
            "degree": 3,
            "steps": 380,
            "curvature": 2.2,
            "starting_parts": 8,
        },
    ),
}


def measure(name: str) -> Section:
    require_ngsolve()
    race = RACES[name]
    argument = json.dumps({"name": name, **race.peer})
    commands = (
        [sys.executable, "-m", "benchmarks.answer", name],
        [*PEER_PYTHON, "benchmarks/peers/ngsolve_answer.py", argument],
    )
    rounds = [[report_of(command) for command in commands] for _ in range(race.rounds)]
    mine, theirs = (statistics.median(run["seconds"] for run in side) for side in zip(*rounds, strict=True))
    errors = [100 * run["error"] for runs in rounds for run in runs]
    subject = f"`{name}`, times sooner: {mine:.2f} s against {theirs:.2f} s"
    criteria = [
        Criterion(subject, [theirs / mine], low=race.target),
        Criterion("Errors, in %", errors, high=100 * race.error),
    ]
    return Section(criteria, [])


def _mesh(ticks: Ticks) -> Any:
    """A preset's simplices, moved to these ticks. Only the last axis may have fewer than the first."""
    cells = len(ticks[0]) - 1
    mesh = box(len(ticks), 1.0, cells, layers=range(len(ticks[-1]) - 1))
    points = np.zeros_like(mesh.points)
    for axis, along in enumerate(ticks):
        points[:, axis] = np.interp(mesh.points[:, axis], uniform(cells)[: len(along)], along)
    return Domain(points, mesh.cells).to_grid()


def _measure_here(name: str) -> Report:
    preset = PRESETS[name]
    race = RACES[name]
    end = preset.snapshots[-1]
    settings = preset.settings(output_interval=end, cache_megabytes=0, **race.settings)
    compile_kernels()
    start = perf_counter()
    simulation = Simulation(_mesh(race.ticks), **vars(settings))
    simulation.at(end)
    seconds = perf_counter() - start
    mass = float(np.load(REFERENCE / f"{name}.npz")["tumour_mass"])
    exact = Spectral(name, preset.overrides, mass, preset.dimension)
    return {"seconds": seconds, "error": exact.error(simulation)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", SimulationWarning)  # the meshes are as coarse as the error allows
    print(json.dumps(_measure_here(sys.argv[1])))
