"""The settings that say how the run advances in time."""

from dataclasses import dataclass

from pvtumour.settings.declaration import SOLVER, TIME, setting


@dataclass(frozen=True, kw_only=True, eq=False)
class SteppingSettings:
    # fmt: off
    scheme: str = setting(
        "auto", "choice", TIME,
        "The method in time. Euler is the paper's, of first order, and auto chooses it for the paper's "
        "energy without flow. BDF2 is of second order: it takes far fewer steps for the same error.",
        choices=("auto", "euler", "bdf2"))
    time_step: float = setting(
        5e-4, "float", TIME, "The size of a step; with adaptive steps, the first size tried.", "τ", above=0)
    end_time: float = setting(0.2, "float", TIME, "The last time offered.", above=0)
    output_interval: float = setting(
        0.002, "float", TIME,
        "The time between frames. Fixed steps round it to whole steps; adaptive steps land on it.", above=0)
    adaptive: bool = setting(False, "bool", TIME, "Choose the step sizes from an estimate of the error.")
    adaptive_tolerance: float = setting(
        1e-4, "float", TIME,
        "The error allowed in one adaptive step, relative to how much u and n vary over the mesh. "
        "A quarter of the value takes twice the steps and halves the final error.",
        at_least=1e-10, at_most=0.1)

    stabilisation: float = setting(
        0.001, "float", SOLVER,
        "The part λ u²/2 of the potential that is treated implicitly. More allows larger steps.", "λ",
        at_least=0, advanced=True)
    sav_shift: float | None = setting(
        None, "float", SOLVER,
        "The constant under the root in r = √(E₁ + B), which must keep E₁ + B above 0. By default "
        "|Ω| (1 − min f).", "B", advanced=True)
    solver: str = setting(
        "auto", "choice", SOLVER,
        "The linear solver. Auto is iterative, the fast one; direct factorises at every step.",
        choices=("auto", "direct", "iterative"), advanced=True)
    tolerance: float = setting(
        1e-9, "float", SOLVER, "The relative accuracy of each iterative solve.",
        at_least=1e-15, at_most=0.1, advanced=True)
    cache_megabytes: float = setting(
        1024.0, "float", SOLVER,
        "Memory for stored states. Past it, fewer are kept and those between are recomputed.",
        at_least=0, advanced=True)
    # fmt: on
