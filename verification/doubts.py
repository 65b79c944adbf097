"""Runs whose tumour mass is far off must warn, and the remedy must work. Runs that are close must not."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pvtumour import Simulation
from pvtumour.settings.presets import PRESETS
from verification.page import Criterion, Section, table
from verification.runs import COARSE_MESH, MASS_IS_OFF, expecting, finish

FAST, WIDE = {"proliferation": 500, "end_time": 0.02}, {"epsilon": 0.1, "end_time": 0.05}
DAMPED = {"stabilisation": 1, "sav_shift": 100}
DYING = {"death": 100, "end_time": 0.03}
DOSED = {"treatment": "0.04 0.002 1150", "supply": 10, "end_time": 0.12}
DISC = {"initial_tumour": "x^2 + y^2 < 0.01", "end_time": 0.05}
# A preset and a change to its model, and then ways to solve that problem.
PROBLEMS: list[tuple[str, dict[str, Any], list[dict[str, Any]]]] = [
    ("single", {}, [{}, {"time_step": 0.005, **DAMPED}, {"scheme": "bdf2", "time_step": 0.005}]),
    ("single", FAST, [{}, {"adaptive": True}]),
    ("single", WIDE, [{"resolution": 32}, {"resolution": 32, "time_step": 0.01}, {"resolution": 8}]),
    ("single", DISC, [{"resolution": 48}]),
    ("single", DYING, [{"time_step": 4e-4}]),
    ("single", DYING | {"proliferation": 0}, [{"time_step": 4e-4}]),
    ("single", DOSED, [{}]),
    ("aggregation", {}, [{}]),
    ("rough", {}, [{}, {"time_step": 0.02, "stabilisation": 1}]),
    ("treatment", {}, [{}, {"time_step": 0.004, **DAMPED}]),
    ("spheroid", {}, [{}]),
]


class Outcome(NamedTuple):
    mass: float
    faults: list[str]
    remedy: dict[str, Any]


def with_step(preset: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """These warnings are for steps of one's own. So add the preset's, unless an accuracy is given."""
    step = PRESETS[preset].settings(adaptive=False).steps.time_step
    return dict(settings) if "accuracy" in settings else {"time_step": step, **settings}


def run(preset: str, settings: Mapping[str, Any]) -> Outcome:
    with expecting(MASS_IS_OFF, COARSE_MESH) as caught:
        mass = finish(Simulation.preset(preset, **with_step(preset, settings)))["tumour_mass"][-1]
    said = " ".join(text for warning in caught if re.match(MASS_IS_OFF, text := str(warning.message)))
    named = re.findall(r"(time_step|adaptive_tolerance|refinements)=([\d.e-]*\d)", said)
    remedy = {name: float(value) for name, value in named}
    return Outcome(mass, sorted(set(re.findall(r"the (step|mesh) is too", said))), remedy)


def check(quick: bool = False) -> Section:
    results = []
    for preset, model, ways in PROBLEMS[2:3] if quick else PROBLEMS:
        truth = run(preset, model | {"accuracy": 0.004}).mass
        results += [_judge(preset, model | way, truth) for way in ways]
    if not quick:  # only the step is in question here, so the truth is that of the same mesh
        same_mesh = {"resolution": 32, "scheme": "bdf2", "adaptive": True, "adaptive_tolerance": 2e-4}
        results.append(_judge("chemotaxis", {"resolution": 32}, run("chemotaxis", same_mesh).mass))

    warned = [(abs(error), cured is not None) for _, error, cured in results]
    criteria = [
        Criterion("error of the runs that stay quiet, in %", [e for e, has in warned if not has], high=5),
        Criterion("error of the runs that warn, in %", [e for e, has in warned if has], low=1),
        Criterion("error after the remedy, in %", [abs(c) for *_, c in results if c is not None], high=5),
    ]
    header = ["Run", "Mass off by", "Blames", "Remedy", "Then off by"]
    return Section(criteria, [table(header, [row for row, *_ in results])])


def _judge(preset: str, settings: dict[str, Any], truth: float) -> tuple[list[str], float, float | None]:
    outcome = run(preset, settings)
    error = 100 * (outcome.mass / truth - 1)
    cured = 100 * (run(preset, settings | outcome.remedy).mass / truth - 1) if outcome.faults else None
    row = [
        f"`{preset}` {_written(with_step(preset, settings))}".strip(),
        f"{error:+.1f}%",
        " and ".join(outcome.faults),
    ]
    return [*row, _written(outcome.remedy), "" if cured is None else f"{cured:+.1f}%"], error, cured


def _written(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"`{name}={f'{v:g}' if isinstance(v, float) else v}`" for name, v in settings.items())
