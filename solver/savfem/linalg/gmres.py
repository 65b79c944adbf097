"""Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993) on nodal vectors of four columns."""

import math
from collections.abc import Callable
from operator import mul, sub, truediv
from typing import ClassVar, Protocol

import numpy as np

from savfem._kernels import vectors
from savfem._kernels.arrays import reserved
from savfem._kernels.threads import Spans, pool, split
from savfem.linalg.hessenberg import LeastSquares, Triangle

RESTART = 20
# Each iteration of a cycle holds 48 bytes a node. On many nodes, one that goes well restarts early.
MANY_NODES, SHORT_RESTART, SHORT_GAIN = 500_000, 4, 0.02
# One pass of Gram–Schmidt keeps the basis orthogonal for about this much of a gain.
MOST_GAIN = 1e-9
MOST_SKEW = 100  # roughly the condition number of a basis that is left as it is


# z ← roughly A⁻¹ (scale × r), from the arguments r, scale and z.
Precondition = Callable[[np.ndarray, float, np.ndarray], None]


class Defect(Protocol):
    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
        """w ← scale × r − A z. Returns its norm."""


class Gmres:
    """Work space for vectors of `size` rows, and the inner product Σᵢ weights[i] vᵢ·wᵢ.

    `precision` is that of the preconditioner's results. A cycle takes at most `restart` iterations.
    """

    # A correction that leaves less of the residual than this is taken as it is: GMRES could add little to it.
    good_correction: ClassVar[float] = 0.05

    def __init__(self, size: int, precision: type = np.float32, restart: int = RESTART) -> None:
        self.weights = np.ones(size)
        self._basis = reserved((restart + 1, size, 4))
        self._directions = reserved((restart, size, 4), precision)
        self.residual = self._basis[0]

    def cycle(
        self, defect: Defect, precondition: Precondition, x: np.ndarray, norm: float, target: float
    ) -> tuple[int, float]:
        """Improve x, given its `residual` of that norm, until the estimate of the norm is below target.

        Returns the number of iterations, and that estimate. The basis is kept unnormalised,
        with its `norms` beside it, which saves a pass over each vector.
        """
        basis = self._basis
        directions = self._directions
        norms = [norm]
        arnoldi = LeastSquares(norm)
        triangle = Triangle([1.0])
        corrections: list[float] = []  # the factors of the plain ones, which come first
        for k in range(len(directions)):
            first = len(corrections)
            precondition(basis[k], 1 / norms[k], directions[k])
            left_over = defect(basis[k], 1 / norms[k], directions[k], basis[k + 1])
            if k == first and self._is_plain(left_over, arnoldi.estimate, target):
                # That is the new residual, up to a factor, so GMRES starts afresh from there.
                corrections.append(arnoldi.estimate)
                norms.append(left_over)
                arnoldi = LeastSquares(arnoldi.estimate * left_over)
            else:
                size, column = self._orthogonalise(basis[first : k + 2], norms[first:], left_over, triangle)
                norms.append(size)
                if not arnoldi.extend(column):
                    break
            is_long_enough = len(x) > MANY_NODES and k + 1 >= SHORT_RESTART
            if arnoldi.estimate <= max(target, norm * (SHORT_GAIN if is_long_enough else MOST_GAIN)):
                break
        factors = corrections + arnoldi.solution()
        self._add(directions[: len(factors)], factors, x)
        return k + 1, max(arnoldi.estimate, MOST_GAIN * norm)

    def _is_plain(self, left_over: float, norm: float, target: float) -> bool:
        """Whether a correction is good, or would reach the target with one more like it."""
        return left_over < self.good_correction or min(left_over, 1) ** 2 * norm <= target

    def _orthogonalise(
        self, basis: np.ndarray, norms: list[float], norm: float, triangle: Triangle
    ) -> tuple[float, list[float]]:
        """Take in the last vector w = v − A z, of that norm. Returns its new norm, and QᵀA z.

        The normalised basis is Q R, with orthonormal Q. As long as the triangle R stays well conditioned,
        it alone changes, which saves half of Gram–Schmidt's passes over the vectors.
        """
        earlier = basis[:-1]
        w = basis[-1]
        products = pool.run(vectors.project, self._spans(len(norms)), earlier, w, self.weights)
        along = triangle.solve_transposed(list(map(truediv, products.tolist(), norms)))  # Qᵀw
        across = math.sqrt(max(norm * norm - sum(map(mul, along, along)), 0))
        image = list(map(sub, triangle.columns[-1], along))
        shares = triangle.solve(along)
        if sum(map(abs, shares)) < MOST_SKEW * across:
            triangle.columns.append([entry / norm for entry in (*along, across)])
        else:
            norm = across = self._add(earlier, [-a / size for a, size in zip(shares, norms, strict=True)], w)
            triangle.columns.append([0.0] * len(along) + [1.0])
        return norm, [*image, -across]

    def _add(self, basis: np.ndarray, factors: list[float], w: np.ndarray) -> float:
        """w ← w + Σ factors[k] × basis[k]. Returns its norm."""
        spans = self._spans(len(factors))
        return math.sqrt(pool.run(vectors.combine, spans, basis, np.array(factors), w, self.weights))

    def _spans(self, vector_count: int) -> Spans:
        return split(len(self.weights), len(self.weights) * (vector_count + 2))
