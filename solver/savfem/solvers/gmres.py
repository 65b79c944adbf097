"""Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993) on nodal vectors of four columns."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from savfem.kernels import vectors
from savfem.kernels.lanes import aligned_rows
from savfem.kernels.threads import Span, pool, split

RESTART = 20
# One pass of Gram–Schmidt keeps the basis orthogonal for about this much of a gain.
MOST_GAIN = 1e-9


class Preconditioner(Protocol):
    def prepare(self, blocks: np.ndarray, exchange: np.ndarray) -> None:
        """Get ready for A = blocks[0] ⊗ M + blocks[1] ⊗ S + blocks[2] ⊗ Q."""

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        """z ← roughly A⁻¹ (scale × r), in single precision."""


class Gmres:
    """Work space, and the inner product Σᵢ weights[i] vᵢ·wᵢ."""

    def __init__(self, size: int) -> None:
        self.weights = np.ones(size)
        # Memory is only committed for the vectors that get used.
        self._basis = aligned_rows(RESTART + 1, size)
        self._directions = np.empty((RESTART, size, 4), np.float32)
        self.residual = self._basis[0]

    def cycle(
        self,
        apply: Callable[[np.ndarray, np.ndarray], object],
        precondition: Preconditioner,
        x: np.ndarray,
        norm: float,
        target: float,
    ) -> tuple[int, float]:
        """Improve x, given its `residual` of that norm, until the estimate of the norm is below target.

        Returns the number of iterations, at most RESTART, and that estimate. The basis is kept unnormalised,
        with its `norms` beside it, which saves a pass over each vector.
        """
        basis, directions = self._basis, self._directions
        norms, y = [norm], [norm]  # y is the rotated residual, and in the end the solution of the triangle
        columns: list[list[float]] = []
        rotations: list[tuple[float, float]] = []
        for k in range(RESTART):
            w, earlier = basis[k + 1], basis[: k + 1]
            precondition(basis[k], 1 / norms[k], directions[k])
            apply(directions[k], w)
            products = pool.sum(vectors.project, self._spans(k + 1), earlier, w, self.weights)
            h = [product / size for product, size in zip(products.tolist(), norms, strict=True)]
            norms.append(self._add(earlier, [-a / size for a, size in zip(h, norms, strict=True)], w))
            for j, (c, s) in enumerate(rotations):
                h[j], h[j + 1] = c * h[j] + s * h[j + 1], c * h[j + 1] - s * h[j]
            length = math.hypot(h[k], norms[k + 1])
            if not 0 < length < math.inf:
                break
            c, s = h[k] / length, norms[k + 1] / length
            rotations.append((c, s))
            columns.append([*h[:k], length])
            y[k:] = c * y[k], -s * y[k]
            if abs(y[-1]) <= max(target, MOST_GAIN * norm):
                break
        for j, column in reversed(list(enumerate(columns))):
            y[j] /= column[j]
            for i in range(j):
                y[i] -= column[i] * y[j]
        self._add(directions[: len(columns)], y[:-1], x)
        return k + 1, max(abs(y[-1]), MOST_GAIN * norm)

    def _add(self, basis: np.ndarray, factors: list[float], w: np.ndarray) -> float:
        """w ← w + Σ factors[k] × basis[k]. Returns its norm."""
        spans = self._spans(len(factors))
        return math.sqrt(pool.sum(vectors.combine, spans, basis, np.array(factors), w, self.weights))

    def _spans(self, vector_count: int) -> list[Span]:
        return split(len(self.weights), len(self.weights) * (vector_count + 2))
