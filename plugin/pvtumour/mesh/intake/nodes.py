"""Points and their arrays, to which new points can be added."""

import numpy as np

from pvtumour.mesh.intake.search import scramble


class PointTable:
    """A growing list of points. Each new point is an affine combination of earlier ones."""

    def __init__(self, points: np.ndarray, data: dict[str, np.ndarray]) -> None:
        self._points, self._data = points, data
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._known: dict[int, int] = {}
        self.count = len(points)

    def add(self, parents: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The number of the point that each row of parents makes, with one row of weights or a row each.

        The same parents with the same weights make the same point, in whatever order and in whichever
        call they come. So neighbouring cells share the points that they add on a common face.
        """
        weights = np.broadcast_to(weights, parents.shape)
        keys = (scramble(parents) * scramble(np.rint(weights * 2**28).astype(np.int64))).sum(axis=1)
        known, original = self._known, self.count - len(self._known)
        numbers = np.array([known.setdefault(key, original + len(known)) for key in keys.tolist()], np.int64)
        distinct, first = np.unique(numbers, return_index=True)
        new = first[distinct >= self.count]
        self._pending.append((parents[new], weights[new]))
        self.count += len(new)
        return numbers

    @property
    def points(self) -> np.ndarray:
        self._settle()
        return self._points

    @property
    def data(self) -> dict[str, np.ndarray]:
        self._settle()
        return self._data

    def _settle(self) -> None:
        """Extend the arrays only when they are read, since each extension copies them."""
        if self._pending:
            self._points = self._extended(self._points)
            self._data = {name: self._extended(values) for name, values in self._data.items()}
            self._pending = []

    def _extended(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, *(_blend(values, *addition) for addition in self._pending)])


def _blend(values: np.ndarray, parents: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Interpolate real numbers. Tags, masks and text come from the parent with most weight."""
    if values.dtype.kind != "f":
        return values[parents[np.arange(len(parents)), weights.argmax(axis=1)]]
    samples = values[parents].astype(np.float64)
    least = samples.min(axis=1)
    # Offsets keep a constant exact, and a sorted sum has the same bits however the parents are numbered.
    with np.errstate(invalid="ignore", over="ignore"):
        terms = (samples - least[:, None]) * (weights if values.ndim == 1 else weights[..., None])
        return (least + np.sort(terms, axis=1).sum(axis=1)).astype(values.dtype)
