"""What is timed, and how a measurement gets a process of its own."""

import json
import subprocess
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pvtumour import Simulation, SimulationWarning
from pvtumour.settings.presets import PRESETS

ROOT = Path(__file__).parents[1]
WARM_UP_STEPS = 2
# The threads of BLAS would fight a peer's own, and may slow it tenfold.
PEER_PYTHON = "env", "OPENBLAS_NUM_THREADS=1", "OMP_NUM_THREADS=1", "MKL_NUM_THREADS=1", sys.executable

Report = dict[str, Any]


@dataclass(frozen=True)
class Case:
    preset: str
    resolution: int
    steps: int  # timed, after the warm-up

    def __str__(self) -> str:
        return f"`{self.preset}`, {self.resolution} per side"

    def as_argument(self) -> str:
        return json.dumps(asdict(self))

    @property
    def time_step(self) -> float:
        """The paper's. Given as a setting, it keeps the steps and the mesh fixed."""
        return PRESETS[self.preset].settings(scheme="euler").steps.time_step

    def simulation(self) -> Simulation:
        preset = PRESETS[self.preset]
        settings = vars(preset.settings(time_step=self.time_step))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimulationWarning)  # coarse meshes are meant
            return Simulation(preset.box(self.resolution), **settings)


def report_of(command: Sequence[str]) -> Any:
    """The JSON that a program prints last."""
    process = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(
            f"{' '.join(command)} ended with code {process.returncode}:\n{process.stderr[-2000:]}"
        )
    return json.loads(process.stdout.splitlines()[-1])


def middle(reports: Sequence[Report]) -> Report:
    """The run with the median time per step."""
    return sorted(reports, key=lambda report: report["step"])[len(reports) // 2]


def require_ngsolve() -> None:
    if not find_spec("ngsolve"):
        raise SystemExit("This needs NGSolve: pip install '.[bench]'")
