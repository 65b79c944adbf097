"""What is timed, and how a measurement gets a process of its own."""

import json
import subprocess
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from pvtumour import Simulation, SimulationWarning
from pvtumour.mesh.intake import Domain
from pvtumour.settings.presets import PRESETS
from savfem.fem.mesh import box

ROOT = Path(__file__).parents[1]
WARM_UP_STEPS = 2

Report = dict[str, Any]


@dataclass(frozen=True)
class Case:
    preset: str
    resolution: int
    steps: int  # timed, after the warm-up
    degree: int = 1

    def __str__(self) -> str:
        return f"`{self.preset}`, {self.resolution} per side" + f", degree {self.degree}" * (self.degree > 1)

    def as_argument(self, **more: Any) -> str:
        return json.dumps(asdict(self) | more)

    @property
    def time_step(self) -> float:
        """The paper's. Given as a setting, it keeps the steps and the mesh fixed."""
        return PRESETS[self.preset].settings(scheme="euler").steps.time_step

    def simulation(self, mesh: Any = None, **overrides: Any) -> Simulation:
        preset = PRESETS[self.preset]
        settings = vars(preset.settings(**{"degree": self.degree, "time_step": self.time_step} | overrides))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimulationWarning)  # coarse meshes are meant
            return Simulation(preset.box(self.resolution) if mesh is None else mesh, **settings)


def graded_mesh(case: Case, slivers: bool = False) -> Any:
    """A Delaunay mesh of about as many nodes in random order, five times finer at the centre than outside.

    Points near a body-centred lattice give cells like a mesh generator's. Near a cubic one, slivers.
    """
    dimension, rng = PRESETS[case.preset].dimension, np.random.default_rng(0)
    resolution = case.resolution if slivers else round(case.resolution / 2 ** (1 / dimension))
    points = box(dimension, 1.0, resolution).points[:, :dimension]
    if not slivers:
        points = np.vstack([points, points[(points < 1).all(axis=1)] + 1 / resolution])
    points += (np.abs(points) < 1) * rng.uniform(-1, 1, points.shape) * (0.6 if slivers else 0.2) / resolution
    points = rng.permutation(points * (1 + 2 * np.abs(points).max(axis=1, keepdims=True)) / 3)
    cells = rng.permutation(Delaunay(points).simplices).astype(np.int64)
    return Domain(np.pad(points, ((0, 0), (0, 3 - dimension))), cells).to_grid()


class ProgramFailed(RuntimeError):
    def __init__(self, process: subprocess.CompletedProcess[str]) -> None:
        command, self.exit_code = " ".join(process.args), process.returncode
        super().__init__(f"{command} ended with code {self.exit_code}:\n{process.stderr[-2000:]}")


def report_of(command: Sequence[str]) -> Any:
    """The JSON that a program prints last."""
    process = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if process.returncode:
        raise ProgramFailed(process)
    return json.loads(process.stdout.splitlines()[-1])


def middle(reports: Sequence[Report]) -> Report:
    """The run with the median time per step."""
    return sorted(reports, key=lambda report: report["step"])[len(reports) // 2]


def on_ranks(count: int) -> list[str]:
    options = "--allow-run-as-root --oversubscribe -x OMP_NUM_THREADS=1 -x OPENBLAS_NUM_THREADS=1"
    return ["mpirun", *options.split(), "-n", str(count)]
