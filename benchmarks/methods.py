"""What the further terms cost, and what BDF2 saves. Each figure is a ratio within one run."""

import math
import statistics
from time import perf_counter
from typing import Any

from benchmarks.cases import WARM_UP_STEPS, Case
from benchmarks.ours import step_times
from pvtumour import Simulation
from verification import converged
from verification.page import Criterion, Section, table
from verification.second_order import END_OF_SINGLE, single

CASES = Case("single", 256, 60), Case("chemotaxis", 50, 10)
CONSTANT = {"tumour_mobility": 0.8, "nutrient_mobility": 1.2, "death": 1, "treatment": "0 1 2"}
CONSTANT |= {"consumption": 3, "supply": 2, "boundary_supply": 1, "held_nutrient": "x < -0.999"}
CONSTANT |= {"tumour_source": 0.1, "nutrient_source": 0.1}
FORMULAS = {"tumour_mobility": "0.1 + u^2", "death": "2/(1 + n^2)", "supply": "2*(1 - u)^2"}
FORMULAS |= {"nutrient_source": "sin(30*t) * u"}
# Each with the most that it may cost, in plain steps.
MODELS: dict[str, tuple[dict[str, Any], float]] = {
    "every term, constant": (CONSTANT, 1.5),
    "formulas in u, n and t": (FORMULAS, 4),
    "a mobility that vanishes": (FORMULAS | {"tumour_mobility": "4*u*(1 - u)"}, math.inf),
    "a 1000-fold mobility": ({"tumour_mobility": "0.001 + (x > 0.1)"}, 4),
}
ERROR = 1e-3
STEPS = {"bdf2": 370, "euler": 5450}  # about the fewest that reach it
TOLERANCES = 1e-9, 1e-6  # the default, and one that is enough for this error
TURNS = 4


def measure_terms() -> Section:
    rows, ratios = [], {name: list[float]() for name in MODELS}
    for case in CASES:
        # With caches, one run would pay for the first touch of the memory that the others then fill.
        models = {}, *(terms for terms, _ in MODELS.values())
        runs = [case.simulation(**terms, cache_megabytes=0) for terms in models]
        steps = WARM_UP_STEPS + case.steps
        in_turn = list(zip(*(step_times(run, steps) for run in runs), strict=True))[WARM_UP_STEPS:]
        plain, *others = map(statistics.median, zip(*in_turn, strict=True))
        for name, seconds in zip(MODELS, others, strict=True):
            ratios[name].append(seconds / plain)
        rows.append([case, f"{1000 * plain:.1f} ms", *(f"{seconds / plain:.2f}" for seconds in others)])
    criteria = [
        Criterion(f"Cost with {name}", ratios[name], high=most)
        for name, (_, most) in MODELS.items()
        if most < math.inf
    ]
    return Section(criteria, [table(["Case", "plain", *MODELS], rows)])


def measure_second_order() -> Section:
    rows, errors, gains = [], list[float](), []
    for tolerance in TOLERANCES:
        seconds, found = _race(tolerance)
        errors += found.values()
        gains.append(gain := seconds["euler"] / seconds["bdf2"])
        rows.append([f"{tolerance:g}", *(f"{seconds[name]:.1f} s" for name in STEPS), f"{gain:.1f}"])
    criteria = [
        Criterion("Error of each run", errors, 0.95 * ERROR, ERROR, ".2e"),
        Criterion("Times sooner with BDF2", gains, low=8),
    ]
    header = ["`tolerance`", *(f"`{name}`, {steps} steps" for name, steps in STEPS.items()), "Ratio"]
    return Section(criteria, [table(header, rows)])


def _race(tolerance: float) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds and errors. Whole runs with BDF2 take turns with parts of the other, as the machine drifts."""

    def start(scheme: str) -> Simulation:
        return single(STEPS[scheme], scheme=scheme, degree=2, tolerance=tolerance, cache_megabytes=0)

    start("bdf2").at(END_OF_SINGLE / 50)  # loads the kernels
    runs, seconds = dict[str, Simulation](), dict.fromkeys(STEPS, 0.0)
    for turn in range(1, TURNS + 1):
        before = perf_counter()
        runs["bdf2"] = start("bdf2")
        runs["bdf2"].at(END_OF_SINGLE)
        between = perf_counter()
        runs["euler"] = runs.get("euler") or start("euler")
        runs["euler"].at(END_OF_SINGLE * turn / TURNS)
        seconds["bdf2"] += (between - before) / TURNS
        seconds["euler"] += perf_counter() - between
    return seconds, {scheme: converged.CASES["single"].error(run) for scheme, run in runs.items()}
