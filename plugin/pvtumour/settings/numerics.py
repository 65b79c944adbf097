"""The numerical settings that follow from the others, before the mesh is known.

The constants are fitted to the cases of `verification/accuracy.py`.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pvtumour.settings.combinations import Checked
from savfem.control import schedule
from savfem.rounding import tidy

T = TypeVar("T")

USUAL_ACCURACY = 0.01
# Allowed while rough data settle, unless an accuracy is given. The tumour's mass hardly feels it.
TRANSIENT_ERROR = 0.03
PAPERS_INTERVAL = 0.002  # between frames
MOST_PAPERS_FRAMES = 250  # a run that would have more gets about a hundred
ORDERS = {"auto": None, "euler": 1, "bdf2": 2}


@dataclass(frozen=True)
class Steps:
    """How a run advances in time. The names are those of the settings, with nothing left open."""

    accuracy: float | None  # None if the user has taken over
    order: int | None  # of the scheme. None leaves it to the method.
    adaptive: bool
    time_step: float
    adaptive_tolerance: float
    tolerance: float
    output_interval: float
    start_time: float
    end_time: float

    def frame_times(self) -> np.ndarray:
        time_step = None if self.adaptive else self.time_step
        return schedule.frame_times(self.output_interval, self.end_time, time_step, self.start_time)


def steps_for(settings: Checked) -> Steps:
    """The error is controlled, unless the user asks for a step or for the paper's scheme."""
    is_euler = settings.scheme == "euler"
    takes_over = settings.time_step is not None or is_euler or settings.adaptive is False
    accuracy = given_or(settings.accuracy, None if takes_over else USUAL_ACCURACY)
    if accuracy is None:
        order = ORDERS[settings.scheme]
        adaptive = False
        per_step = 1e-4
        tolerance = 1e-9
    else:
        order = 1 if is_euler else 2
        adaptive = settings.time_step is None
        # The final error grows as the tolerance to the power p/(p + 1), for a scheme of order p.
        per_step = max(0.2 * accuracy**2 if is_euler else 0.3 * accuracy**1.5, 1e-10)
        tolerance = max(3e-5 * accuracy**1.5, 1e-9)
    if not settings.model_class.has_phase_field():  # what a solve leaves in healthy tissue would grow
        tolerance = 1e-12
    adaptive = given_or(settings.adaptive, adaptive)
    per_step = given_or(settings.adaptive_tolerance, per_step)
    if adaptive:  # their error estimate must not measure the solver
        tolerance = min(given_or(settings.tolerance, min(tolerance, 1e-4 * per_step)), 0.1 * per_step)
    else:
        tolerance = given_or(settings.tolerance, tolerance)
    return Steps(
        accuracy=accuracy,
        order=order,
        adaptive=adaptive,
        time_step=given_or(settings.time_step, settings.model_class.usual_step),
        adaptive_tolerance=per_step,
        tolerance=tolerance,
        output_interval=given_or(
            settings.output_interval, _interval_for(settings.end_time - settings.start_time)
        ),
        start_time=settings.start_time,
        end_time=settings.end_time,
    )


def given_or(given: T | None, otherwise: T) -> T:
    return otherwise if given is None else given


def round_down(number: float, digits: tuple[float, ...] = (1, 2, 2.5, 4, 5, 8)) -> float:
    """To one of these digits times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(number) + 1e-9)
    return tidy(max(digit * decade for digit in digits if digit * decade <= number * (1 + 1e-8)))


def _interval_for(length: float) -> float:
    if 1 <= length / PAPERS_INTERVAL <= MOST_PAPERS_FRAMES:
        return PAPERS_INTERVAL
    return round_down(length / 100, digits=(1, 2, 5))
