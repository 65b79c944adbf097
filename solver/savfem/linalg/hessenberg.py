"""The small dense problems inside GMRES, on Python's floats: reaching LAPACK would take longer."""

import math
from operator import mul


class Triangle:
    """An upper triangular matrix R that grows by columns."""

    def __init__(self, *columns: list[float]) -> None:
        self.columns = list(columns)

    def solve(self, b: list[float]) -> list[float]:
        """R⁻¹ b."""
        y = b.copy()
        for j, column in reversed(list(enumerate(self.columns))):
            y[j] /= column[j]
            for i in range(j):
                y[i] -= column[i] * y[j]
        return y

    def solve_transposed(self, b: list[float]) -> list[float]:
        """R⁻ᵀ b."""
        y: list[float] = []
        for entry, column in zip(b, self.columns, strict=True):
            y.append((entry - sum(map(mul, column, y))) / column[-1])
        return y


class LeastSquares:
    """min ‖norm e₁ − H y‖, for a Hessenberg matrix H that grows by columns. `estimate` is that minimum."""

    def __init__(self, norm: float) -> None:
        self.estimate = norm
        self._rotated = [norm]
        self._triangle = Triangle()
        self._rotations = list[tuple[float, float]]()

    def extend(self, column: list[float]) -> bool:
        """Add it, unless that is a breakdown."""
        *h, below = column
        for j, (c, s) in enumerate(self._rotations):
            h[j], h[j + 1] = c * h[j] + s * h[j + 1], c * h[j + 1] - s * h[j]
        length = math.hypot(h[-1], below)
        if not 0 < length < math.inf:
            return False
        c = h[-1] / length
        s = below / length
        last = self._rotated.pop()
        self._rotations.append((c, s))
        self._triangle.columns.append([*h[:-1], length])
        self._rotated += c * last, -s * last
        self.estimate = abs(s * last)
        return True

    def solution(self) -> list[float]:
        return self._triangle.solve(self._rotated[:-1])
