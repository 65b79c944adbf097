"""Steps that are too large: the damage, the warning, and the step that it suggests."""

import math
import re
from dataclasses import dataclass

import numpy as np

from pvtumour import Simulation
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.runs import LARGE_STEP, History, expecting, reversals


@dataclass(frozen=True)
class Outcome:
    history: History
    first_reversal: float  # infinite if there is none, and likewise below
    warned_at: float
    suggested: float
    warnings: int
    u: np.ndarray


def check(quick: bool = False) -> Section:
    outcomes = {step: _single(step) for step in ((5e-4, 1e-3) if quick else (2.5e-4, 5e-4, 1e-3, 2e-3))}
    own, double = outcomes[5e-4], outcomes[1e-3]
    criteria = [
        Criterion("warnings at τ = 0.0005", [own.warnings], 0, 0),
        Criterion("warnings at τ = 0.001", [double.warnings], 1, 1),
        Criterion(
            "steps from the first reversal to that warning",
            [(double.warned_at - double.first_reversal) / 1e-3],
            high=5,
        ),
    ]
    if double.warnings:
        cured = outcomes[double.suggested] = outcomes.get(double.suggested) or _single(double.suggested)
        troubles = cured.warnings + math.isfinite(cured.first_reversal)
        criteria += [
            Criterion("warnings and reversals at the step that it suggests", [troubles], 0, 0),
            Criterion(
                "last `sav_ratio` at that step", cured.history["sav_ratio"][-1:].tolist(), 0.999, 1.001, ".5f"
            ),
        ]

    rows = [
        [f"{step:g}", f"{found.history['sav_ratio'][-1]:.5f}"]
        + [
            f"{x:g}" if math.isfinite(x) else "none"
            for x in (found.first_reversal, found.warned_at, found.suggested)
        ]
        for step, found in sorted(outcomes.items())
    ]
    header = ["τ", "Last `sav_ratio`", "First reversal at", "Warning at", "Suggested step"]
    return Section(criteria, [_picture(outcomes), table(header, rows)])


def _picture(outcomes: dict[float, Outcome]) -> Picture:
    figure, ((ratios, profiles),) = plots.panels(1, 2, 3.4)
    for step in sorted(outcomes.keys() & {5e-4, 1e-3, 2e-3}):
        found = outcomes[step]
        ratios.plot(found.history["time"], found.history["sav_ratio"], label=f"τ = {step:g}")
        profiles.plot(np.linspace(-1, 1, len(found.u)), found.u[len(found.u) // 2])
    ratios.set(xlabel="time", ylabel="sav_ratio")
    profiles.set(xlabel="x", ylabel="u on y = 0, at the end")
    ratios.locator_params(axis="x", nbins=5)
    plots.legend(figure, ratios)
    return Picture("step-size", "sav_ratio over time, and the last profile of u, for three steps", figure)


def _single(step: float) -> Outcome:
    simulation = Simulation.preset("single", time_step=step)
    with expecting(LARGE_STEP) as caught:
        first_reversal = min(reversals(simulation), default=math.inf)
    said = re.search(r"time_step=(\S+)\. .* time (\S+),", str(caught[0].message)) if caught else None
    suggested, warned_at = map(float, said.groups()) if said else (math.inf, math.inf)
    u = plots.middle_plane(simulation.at(simulation.time_values[-1]), "u")
    return Outcome(simulation.history(), first_reversal, warned_at, suggested, len(caught), u)
