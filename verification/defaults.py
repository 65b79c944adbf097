"""The errors of the default settings, beside those of the paper's fixed steps and mesh."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pvtumour import Simulation
from savfem.errors import quiet
from verification.page import Criterion, Section, table
from verification.runs import last_frame

ROOT = Path(__file__).parents[1]
MEASURED = "tumour_mass", "tumour_volume"


def check() -> Section:
    cases = json.loads((ROOT / "tests/reference/defaults.json").read_text(encoding="utf-8"))
    errors = {
        name: _errors(partial(Simulation.preset, "single", **case["settings"]), case)
        for name, case in cases.items()
    }
    kidney = _errors(_kidney, _sizes(_kidney(degree=2, accuracy=0.01)))
    of_defaults = [error for row in errors.values() for error in row[2:]]
    criteria = [
        Criterion("errors against the spectral solver, in %", of_defaults, -2, 2, ".1f"),
        Criterion("errors on the kidney, in %", kidney[2:], -3, 3, ".1f"),
    ]
    rows = [
        [f"`{name}`", *(f"{e:+.1f}%" for e in row)] for name, row in (errors | {"kidney": kidney}).items()
    ]
    return Section(criteria, [table(["Case", "Fixed: mass", "volume", "Default: mass", "volume"], rows)])


def _kidney(**settings: Any) -> Simulation:
    """As in the README."""
    organ = ROOT / "examples/organ"
    return Simulation(
        organ / "scan.nii.gz",
        domain=organ / "kidney.nii.gz",
        initial_tumour=organ / "tumour.nrrd",
        cell_size=2.5,
        length_scale=50,
        end_time=0.04,
        **settings,
    )


def _errors(make: Callable[..., Simulation], right: dict[str, float]) -> list[float]:
    """In %: those of the fixed run, and then the default's."""
    with quiet():  # a fixed run may well be warned of
        fixed = _sizes(make(adaptive=False))
    return [100 * (found[key] / right[key] - 1) for found in (fixed, _sizes(make())) for key in MEASURED]


def _sizes(simulation: Simulation) -> dict[str, float]:
    frame = last_frame(simulation)
    return {key: float(frame[key][0]) for key in MEASURED}
