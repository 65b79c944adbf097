"""What the control of the error costs: default settings against the paper's fixed steps and mesh."""

import json
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from pvtumour import Simulation
from pvtumour.settings.presets import PRESETS
from verification.page import Criterion, Section, table

ROOT = Path(__file__).parents[1]
MEASURED = "tumour_mass", "tumour_volume"
REPEATED_BELOW = 5.0  # seconds: the best of three such runs counts

Make = Callable[..., Simulation]


def measure() -> Section:
    cases = json.loads((ROOT / "tests/reference/defaults.json").read_text(encoding="utf-8"))
    rows = []
    ratios = []
    errors: list[float] = []
    for name, case in cases.items():
        row, ratio, own = _compared(name, partial(Simulation.preset, "single", **case["settings"]), case)
        rows.append(row)
        ratios.append(ratio)
        errors += own
    for name in PRESETS:
        row, ratio, _ = _compared(name, partial(Simulation.preset, name), None)
        rows.append(row)
        ratios.append(ratio)
    _, converged = _timed(partial(_kidney, degree=2, accuracy=0.01))
    row, of_kidney, errors_of_kidney = _compared("kidney", _kidney, converged)

    header = ["Case", "Fixed: time", "mass", "volume", "Default: time", "mass", "volume", "Ratio of times"]
    criteria = [
        Criterion("Errors against the spectral solver, in %", errors, -2, 2, ".1f"),
        Criterion("Errors on the kidney, in %", errors_of_kidney, -3, 3, ".1f"),
        Criterion("Ratio of times, geometric mean", [statistics.geometric_mean(ratios)], high=3),
        Criterion("Ratio of times on the kidney", [of_kidney], high=3),
    ]
    return Section(criteria, [table(header, [*rows, row])])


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


def _compared(name: str, make: Make, right: dict[str, float] | None) -> tuple[list[str], float, list[float]]:
    """The table's row, the ratio of the times, and the default's errors in %."""
    row = [f"`{name}`"]
    times = []
    for settings in ({"adaptive": False}, {}):
        seconds, found = _timed(partial(make, **settings))
        errors = [100 * (found[key] / right[key] - 1) for key in MEASURED] if right else []
        row += [f"{seconds:.2f} s", *([f"{error:+.1f}%" for error in errors] or ["", ""])]
        times.append(seconds)
    ratio = times[1] / times[0]
    return [*row, f"{ratio:.1f}"], ratio, errors


def _timed(make: Make) -> tuple[float, dict[str, float]]:
    """From the files to the last frame."""
    times: list[float] = []
    while len(times) < 3 and min(times, default=0) < REPEATED_BELOW:
        start = perf_counter()
        simulation = make()
        frame = simulation.at(simulation.time_values[-1])
        times.append(perf_counter() - start)
    return min(times), {key: float(frame[key][0]) for key in MEASURED}
