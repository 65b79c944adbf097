"""The scalars of every step computed so far."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Mapping

import numpy as np

from savfem.state import State


class History:
    """Row k belongs to step k. A row is added by one call, so Ctrl-C cannot leave half of one.

    `names` are those of the diagnostics. `columns` holds any rows to begin with, by name.
    """

    def __init__(self, names: Iterable[str], columns: Mapping[str, np.ndarray] | None = None) -> None:
        self.names = tuple(names)
        self.columns = "time", *self.names
        self._width = len(self.columns)
        self._values = array("d")
        if columns is not None:
            table = np.column_stack([columns[name] for name in self.columns])
            self._values.frombytes(table.astype(float).tobytes())

    def __len__(self) -> int:
        return len(self._values) // self._width

    def row_of(self, state: State) -> list[float]:
        return [state.time, *map(state.diagnostics.__getitem__, self.names)]

    def add(self, state: State) -> None:
        self._values.extend(array("d", self.row_of(state)))

    def truncate(self, last_step: int) -> None:
        del self._values[(last_step + 1) * self._width :]

    def time(self, step: int) -> float:
        return self._values[step * self._width]

    def last_step_until(self, time: float) -> int:
        last = len(self) - 1
        return last if time >= self.time(last) else bisect_right(range(last), time, key=self.time) - 1

    def rows(self, first: int, last: int) -> np.ndarray:
        return np.array(self._values[first * self._width : last * self._width]).reshape(-1, self._width)
