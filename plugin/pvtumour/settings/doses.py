"""The rows of a treatment, from Python's lists or from text such as `0.05 0.01 40; 0.1 0.01 40`."""

import math
import re
from numbers import Real
from typing import Any

import numpy as np

Dose = tuple[float, float, float]  # start, duration, rate
MOST_DOSES = 2000
# Times have 14 digits, and a step must be able to land on both ends of a dose.
SHORTEST = 1e-11
_ADVICE = "Give each row as start, duration and rate, as in '0.05 0.01 40; 0.1 0.01 40'."


def read_doses(value: Any, largest: float) -> tuple[Dose, ...] | None:
    """The checked rows, or None if there are none."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(rows, str):
        if rows.strip().lower() == "none":  # where a blank would mean the preset's
            return None
        # Also as Python would print the list.
        rows = [_words(row) for row in re.split(r"[;\n]|[)\]]\s*,?\s*[(\[]", rows) if row.strip("()[], \t\r")]
    if not isinstance(rows, list | tuple):
        raise ValueError(f"treatment must be rows of three numbers, not {value!r:.60}. {_ADVICE}")
    if rows and all(isinstance(entry, Real) for entry in rows):
        rows = [rows]
    if len(rows) > MOST_DOSES:
        raise ValueError(
            f"treatment has {len(rows)} rows, and the limit is {MOST_DOSES}. Use a formula in t for death."
        )
    return tuple(_dose(number, row, largest) for number, row in enumerate(rows, start=1)) or None


def as_text(doses: tuple[Dose, ...]) -> str:
    return "; ".join(" ".join(f"{number:.15g}" for number in dose) for dose in doses)


def _words(row: str) -> list[str]:
    row = row.strip("()[], \t\r").replace("−", "-")
    if re.search(r"\d,\d", row) and re.search(r"\s", row):
        raise ValueError(f"treatment: {row!r} seems to have a decimal comma. Write decimals with a point.")
    return re.split(r"[,\s]+", row)


def _dose(number: int, row: Any, largest: float) -> Dose:
    def refusal(fault: str) -> ValueError:
        shown = " ".join(map(str, row)) if isinstance(row, list | tuple | np.ndarray) else str(row)
        return ValueError(f"treatment: row {number}, {shown[:60]!r}, {fault}. {_ADVICE}")

    try:
        start, duration, rate = map(float, _words(row) if isinstance(row, str) else row)
    except (TypeError, ValueError, OverflowError):
        raise refusal("is not three numbers") from None
    if not all(math.isfinite(x) and abs(x) <= largest for x in (start, duration, rate)):
        raise refusal(f"has a number that is not finite, or is above {largest:g}")
    if start < 0 or rate < 0:
        raise refusal("starts before time 0" if start < 0 else "has a negative rate")
    if duration <= 0:
        raise refusal("must have a duration above 0")
    if duration < max(SHORTEST * start, 1 / largest):
        raise refusal("is too short to tell its end from its start; make it longer, at a lower rate")
    return start, duration, rate
