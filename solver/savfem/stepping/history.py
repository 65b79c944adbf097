"""The scalars of every step computed so far."""

from array import array
from bisect import bisect_right
from collections.abc import Mapping

import numpy as np

from savfem.state import Diagnostics, State

COLUMNS = ("time", *Diagnostics._fields)


class History:
    """Row k belongs to step k. A row is added by one call, so Ctrl-C cannot leave half of one.

    `unknown` names the columns that the first rows lack, because an older release stored them.
    """

    def __init__(self, columns: Mapping[str, np.ndarray] | None = None) -> None:
        self._values, self.unknown = array("d"), set[str]()
        if columns is not None:
            zeros = np.zeros(len(columns["time"]))
            columns = {"mass_gained": zeros, **columns}  # without that column, the model was closed
            self.unknown = set(COLUMNS) - columns.keys()
            table = np.column_stack([columns.get(name, zeros) for name in COLUMNS])
            self._values.frombytes(table.astype(float).tobytes())

    def __len__(self) -> int:
        return len(self._values) // len(COLUMNS)

    def add(self, state: State) -> None:
        self._values.extend(array("d", (state.time, *state.diagnostics)))

    def truncate(self, last_step: int) -> None:
        del self._values[(last_step + 1) * len(COLUMNS) :]

    def time(self, step: int) -> float:
        return self._values[step * len(COLUMNS)]

    def last_step_until(self, time: float) -> int:
        last = len(self) - 1
        return last if time >= self.time(last) else bisect_right(range(last), time, key=self.time) - 1

    def rows(self, first: int, last: int) -> np.ndarray:
        return np.array(self._values[first * len(COLUMNS) : last * len(COLUMNS)]).reshape(-1, len(COLUMNS))
