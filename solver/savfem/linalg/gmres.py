"""Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993) on nodal vectors of four columns."""

import math
from operator import mul
from typing import ClassVar, Protocol

import numpy as np

from savfem._kernels import vectors
from savfem._kernels.arrays import reserved
from savfem._kernels.threads import Spans, pool, split
from savfem.linalg.fused import Blocks

RESTART = 20
# Each iteration of a cycle holds 48 bytes a node. On many nodes, one that goes well restarts early.
MANY_NODES, SHORT_RESTART, SHORT_GAIN = 500_000, 4, 0.02
# One pass of Gram–Schmidt keeps the basis orthogonal for about this much of a gain.
MOST_GAIN = 1e-9
MOST_SKEW = 1e3  # roughly the condition number of a basis that is left as it is


class Preconditioner(Protocol):
    is_costly: ClassVar[bool]  # to prepare, so that it is better prepared for the usual matrix
    # A correction that leaves less of the residual than this is taken as it is: GMRES could add little to it.
    plain_correction: ClassVar[float]

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        """Whether it is worth trying on this matrix."""

    def prepare(self, blocks: Blocks) -> None:
        """Get ready for this matrix A."""

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        """z ← roughly A⁻¹ (scale × r), in single precision."""


class Defect(Protocol):
    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
        """w ← scale × r − A z. Returns its norm."""


def is_plain(precondition: Preconditioner, left_over: float, norm: float, target: float) -> bool:
    """Whether a correction is good, or would reach the target with two more like it."""
    return left_over < precondition.plain_correction or min(left_over, 1) ** 3 * norm <= target


class Gmres:
    """Work space, and the inner product Σᵢ weights[i] vᵢ·wᵢ."""

    def __init__(self, size: int) -> None:
        self.weights = np.ones(size)
        self._basis = reserved((RESTART + 1, size, 4))
        self._directions = reserved((RESTART, size, 4), np.float32)
        self.residual = self._basis[0]

    def cycle(
        self, defect: Defect, precondition: Preconditioner, x: np.ndarray, norm: float, target: float
    ) -> tuple[int, float]:
        """Improve x, given its `residual` of that norm, until the estimate of the norm is below target.

        Returns the number of iterations, at most RESTART, and that estimate. To save passes over the vectors,
        they are kept unnormalised, and orthogonalised only when they come close to being dependent.
        """
        basis, directions = self._basis, self._directions
        norms, arnoldi = [norm], LeastSquares(norm)
        triangle = Triangle([1.0])  # the normalised basis is Q R, with orthonormal Q
        corrections: list[float] = []  # the factors of the plain ones, which come first
        for k in range(RESTART):
            w, first = basis[k + 1], len(corrections)
            precondition(basis[k], 1 / norms[k], directions[k])
            left_over = defect(basis[k], 1 / norms[k], directions[k], w)
            if k == first and is_plain(precondition, left_over, arnoldi.estimate, target):
                # w is the new residual, up to a factor, so GMRES starts afresh from there.
                corrections.append(arnoldi.estimate)
                norms.append(left_over)
                arnoldi = LeastSquares(arnoldi.estimate * left_over)
            else:
                earlier, sizes = basis[first : k + 1], norms[first:]
                products = pool.run(vectors.project, self._spans(len(sizes)), earlier, w, self.weights)
                along = triangle.solve_transposed(_over(products.tolist(), sizes))  # Qᵀw
                h = [v - c for v, c in zip(triangle.columns[-1], along, strict=True)]  # A z = v − w
                across = math.sqrt(max(left_over * left_over - sum(c * c for c in along), 0))
                shares = triangle.solve(along)
                if sum(map(abs, shares)) < MOST_SKEW * across:
                    norms.append(left_over)
                    triangle.columns.append([c / left_over for c in (*along, across)])
                else:
                    norms.append(across := self._add(earlier, _over([-a for a in shares], sizes), w))
                    triangle.columns.append([0.0] * len(along) + [1.0])
                if not arnoldi.extend(h, -across):
                    break
            is_long_enough = len(x) > MANY_NODES and k + 1 >= SHORT_RESTART
            if arnoldi.estimate <= max(target, norm * (SHORT_GAIN if is_long_enough else MOST_GAIN)):
                break
        factors = corrections + arnoldi.solution()
        self._add(directions[: len(factors)], factors, x)
        return k + 1, max(arnoldi.estimate, MOST_GAIN * norm)

    def _add(self, basis: np.ndarray, factors: list[float], w: np.ndarray) -> float:
        """w ← w + Σ factors[k] × basis[k]. Returns its norm."""
        spans = self._spans(len(factors))
        return math.sqrt(pool.run(vectors.combine, spans, basis, np.array(factors), w, self.weights))

    def _spans(self, vector_count: int) -> Spans:
        return split(len(self.weights), len(self.weights) * (vector_count + 2))


def _over(numbers: list[float], divisors: list[float]) -> list[float]:
    return [number / divisor for number, divisor in zip(numbers, divisors, strict=True)]


class Triangle:
    """An upper triangular matrix R that grows by columns."""

    def __init__(self, *columns: list[float]) -> None:
        self.columns = list(columns)

    def solve(self, b: list[float]) -> list[float]:
        y = b.copy()
        for j, column in reversed(list(enumerate(self.columns))):
            y[j] /= column[j]
            for i in range(j):
                y[i] -= column[i] * y[j]
        return y

    def solve_transposed(self, b: list[float]) -> list[float]:
        y: list[float] = []
        for entry, column in zip(b, self.columns, strict=True):
            y.append((entry - sum(map(mul, column, y))) / column[-1])
        return y


class LeastSquares:
    """min ‖norm e₁ − H y‖, for a Hessenberg matrix H that grows by columns. `estimate` is that minimum."""

    def __init__(self, norm: float) -> None:
        self.estimate, self._rotated = norm, [norm]
        self._triangle, self._rotations = Triangle(), list[tuple[float, float]]()

    def extend(self, h: list[float], below: float) -> bool:
        """Add the column (h, below), unless that is a breakdown."""
        for j, (c, s) in enumerate(self._rotations):
            h[j], h[j + 1] = c * h[j] + s * h[j + 1], c * h[j + 1] - s * h[j]
        length = math.hypot(h[-1], below)
        if not 0 < length < math.inf:
            return False
        c, s, last = h[-1] / length, below / length, self._rotated.pop()
        self._rotations.append((c, s))
        self._triangle.columns.append([*h[:-1], length])
        self._rotated += c * last, -s * last
        self.estimate = abs(s * last)
        return True

    def solution(self) -> list[float]:
        return self._triangle.solve(self._rotated[:-1])
