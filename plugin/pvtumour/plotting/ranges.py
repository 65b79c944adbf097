"""The values at the two ends of each colour bar, which stay fixed over time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyvista as pv

Ranges = dict[str, tuple[float, float]]
FIELDS = ("u", "n")


def checked(ranges: Mapping[str, Sequence[float]] | None) -> Ranges:
    """The ranges that a user has chosen."""
    with suppress(AttributeError, TypeError, ValueError):
        result = {name: (float(low), float(high)) for name, (low, high) in (ranges or {}).items()}
        if all(name in FIELDS and -math.inf < low < high < math.inf for name, (low, high) in result.items()):
            return result
    raise ValueError(
        f"A colour range is a low and a higher value for u or n, such as {{'u': (0, 1)}}, not {ranges!r:.80}."
    )


def _drawn(frame: pv.DataSet, name: str) -> np.ndarray:
    if name not in frame.point_data:
        raise ValueError(
            f"Pictures show the fields u and n, and this model has no {name}. Draw at(time) yourself."
        )
    return frame.point_data[name]


def covering(frames: Iterable[pv.DataSet]) -> Ranges:
    """Ranges that hold every value of these frames and, for u, both healthy tissue and tumour."""
    low, high = {"u": 0.0, "n": math.inf}, {"u": 1.0, "n": -math.inf}
    for frame in frames:
        for name in FIELDS:
            values = _drawn(frame, name)
            low[name], high[name] = min(low[name], float(values.min())), max(high[name], float(values.max()))
    return {name: _rounded(low[name], high[name]) for name in FIELDS}


def foreseen(first_frame: pv.DataSet) -> Ranges:
    """Ranges for any time, without computing the run: the first frame's, with room for what is to come.

    u overshoots both its wells. The nutrient is used up, and chemotaxis draws it below 0.
    """
    u, n = (_drawn(first_frame, name) for name in FIELDS)
    low, high = min(float(n.min()), 0.0), float(n.max())
    return {
        "u": _rounded(min(float(u.min()), -0.2), max(float(u.max()), 1.4)),
        "n": _rounded(low - 0.2 * (high - low), high),
    }


def _rounded(low: float, high: float) -> tuple[float, float]:
    """Outwards to short numbers, give or take a sliver that no eye could see."""
    if high - low <= 1e-6 * max(abs(low), abs(high), 1e-6):  # a uniform field must not show its round-off
        margin = 0.5 * max(abs(low), 1.0)
        low, high = low - margin, high + margin
    unit = 10.0 ** math.floor(math.log10((high - low) / 4))
    return math.floor(low / unit + 0.02) * unit, math.ceil(high / unit - 0.02) * unit
