"""The solid tumour against its sharp limit in `tests/reference/solid.json`, from another program."""

import json
from pathlib import Path
from typing import Any

import pyvista as pv

from pvtumour import Simulation
from verification.measured import RADII
from verification.page import Criterion, Section, table

CASES = json.loads((Path(__file__).parents[1] / "tests/reference/solid.json").read_text(encoding="utf-8"))
EDGES = 5, 10, 20  # in the first radius


def check_spherical() -> Section:
    rows = []
    for case in CASES.values():
        widths = [None, *(case["settings"]["seed_radius"] / count for count in EDGES)]
        settings = {"model": "solid", "end_time": case["times"][-1], **case["settings"]}
        rows.append([_error(Simulation.spherical(edge_width=width, **settings), case) for width in widths])
    errors = [error for row in rows for error in row]
    worst = [max(row[column] for row in rows) for column in (1, 2, 3)]
    criteria = [
        Criterion("error of the radii, in %", errors, high=3, style=".2f"),
        Criterion(
            "the largest error over that of twice the edge",
            [worst[1] / worst[0], worst[2] / worst[1]],
            high=1,
        ),
    ]
    cells = [[name, *(f"{error:.2f}%" for error in row)] for name, row in zip(CASES, rows, strict=True)]
    return Section(
        criteria, [table(["Case", "Sharp, the default", *(f"Edge R/{count}" for count in EDGES)], cells)]
    )


def check_in_3d() -> Section:
    errors = []
    extremes: list[float] = []
    for case in CASES.values():
        errors.append(_error(on_a_mesh(case), case, extremes))
    case = CASES["irradiated"]
    diffuse = _error(on_a_mesh(case, edge_width=case["settings"]["seed_radius"] / 5), case, extremes)
    criteria = [
        Criterion("error of the radii on a 3D mesh, in %", errors, high=6, style=".1f"),
        Criterion("the same for the irradiated case with the edge R/5", [diffuse], high=6, style=".1f"),
        Criterion("u", extremes, -0.02, 1.05, ".3f"),
    ]
    return Section(criteria, [])


def on_a_mesh(case: dict[str, Any], **more: Any) -> Simulation:
    """In a coarse box, which the tumour does not reach."""
    half = 1.6 * case["tumour_radius"][-1]
    box = pv.ImageData(dimensions=(9, 9, 9), spacing=(half / 4,) * 3, origin=(-half,) * 3)
    settings = case["settings"] | more
    return Simulation(box, model="solid", end_time=case["times"][-1], cache_megabytes=0, **settings)


def _error(simulation: Simulation, case: dict[str, Any], extremes: list[float] | None = None) -> float:
    """The largest of the three radii, in % of the outer one."""
    errors = []
    for index, time in enumerate(case["times"]):
        frame = simulation.at(time)
        errors += [abs(frame[name][0] - case[name][index]) / case[RADII[0]][index] for name in RADII]
        if extremes is not None:
            extremes += [frame["u"].min(), frame["u"].max()]
    return 100 * max(errors)
