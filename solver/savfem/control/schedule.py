"""The times at which a run offers frames."""

import math
from functools import lru_cache

import numpy as np

MOST_FRAMES = 100_000
MOST_STEPS = 10_000_000
# Viewers pass times through text and float32. One this close below a step, relatively, means that step.
TIME_SLACK = 2e-7


@lru_cache(8)  # a step asks for the same time again and again
def tidy(time: float) -> float:
    """Drop the round-off of a product, so that 3 × 0.1 is 0.3."""
    return float(f"{time:.14g}")


def whole_multiples(time: float, unit: float) -> int:
    """How many times `unit` fits in `time`."""
    ratio = time / unit
    return math.floor(ratio + min(ratio * TIME_SLACK, 0.25))


def last_multiple(time: float, unit: float) -> float:
    """The last multiple of `unit` at or before `time`, with no slack."""
    count = round(time / unit)
    return tidy(count * unit) if tidy(count * unit) <= time else tidy((count - 1) * unit)


def frame_times(output_interval: float, end_time: float, time_step: float | None = None) -> np.ndarray:
    """Every `output_interval` from 0, and the end. Fixed steps of `time_step` round it to whole steps."""
    spacing = output_interval
    end = tidy(end_time)
    if time_step is not None:
        _require_few_steps(time_step, end_time)
        spacing = max(1, round(min(output_interval, 2 * end_time) / time_step)) * time_step
        last_step = tidy(whole_multiples(end, time_step) * time_step)
        if is_reached(end, last_step):
            end = last_step
    if end / spacing > MOST_FRAMES:
        raise ValueError(
            f"end_time={end_time:g} with output_interval={output_interval:g} makes {end / spacing:.3g} "
            f"frames, and the limit is {MOST_FRAMES:,}. Raise output_interval or lower end_time."
        )
    times = [tidy(frame * spacing) for frame in range(whole_multiples(end, spacing) + 1)]
    if not is_reached(end, times[-1]):
        times.append(end)
    return np.array(times)


def is_reached(time: float, step_time: float) -> bool:
    """Whether a step ends at that time or after it, but for a viewer's round-off."""
    return time <= step_time * (1 + TIME_SLACK)


def _require_few_steps(time_step: float, end_time: float) -> None:
    if end_time / time_step > MOST_STEPS:
        raise ValueError(
            f"end_time={end_time:g} with time_step={time_step:g} makes {end_time / time_step:.3g} steps, "
            f"and the limit on steps is {MOST_STEPS:,}. Lower end_time, or raise time_step."
        )
