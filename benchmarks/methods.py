"""What the further terms cost, and what BDF2 saves. Each figure is a ratio within one run."""

import math
import statistics
from itertools import product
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
STEPS = {"bdf2": 273, "euler": 5250}  # the fewest that reach it, to within 1%
TOLERANCES = 1e-9, 1e-6  # the default, and one that is enough for this error
ROUNDS, TURNS = 5, 10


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
    single(STEPS["bdf2"], scheme="bdf2", degree=2).at(END_OF_SINGLE / 50)  # loads the kernels
    rows, errors, gains = [], list[float](), []
    for tolerance in TOLERANCES:
        races = [_race(tolerance) for _ in range(ROUNDS)]
        ratios = [seconds["euler"] / seconds["bdf2"] for seconds, _ in races]
        seconds, found = races[ratios.index(gain := statistics.median(ratios))]
        errors += found.values()
        gains.append(gain)
        spread = f"{gain:.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
        rows.append([f"{tolerance:g}", *(f"{seconds[name]:.2f} s" for name in STEPS), spread])
    criteria = [
        Criterion("Error of each run", errors, 0.98 * ERROR, ERROR, ".2e"),
        Criterion("Times sooner with BDF2", gains, low=8),
    ]
    header = ["`tolerance`", *(f"`{name}`, {steps} steps" for name, steps in STEPS.items()), "Ratio"]
    return Section(criteria, [table(header, rows)])


def _race(tolerance: float) -> tuple[dict[str, float], dict[str, float]]:
    """Seconds and errors. The two runs take turns from their set-up on, as the machine's speed drifts."""
    runs, seconds = dict[str, Simulation](), dict.fromkeys(STEPS, 0.0)
    for turn, (scheme, steps) in product(range(1, TURNS + 1), STEPS.items()):
        before = perf_counter()
        if turn == 1:
            runs[scheme] = single(steps, scheme=scheme, degree=2, tolerance=tolerance, cache_megabytes=0)
        runs[scheme].at(END_OF_SINGLE * turn / TURNS)
        seconds[scheme] += perf_counter() - before
    return seconds, {scheme: converged.CASES["single"].error(run) for scheme, run in runs.items()}
