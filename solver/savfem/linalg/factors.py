"""Factors of symmetric matrices M + aS, three at a time, for a preconditioner."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from savfem._kernels import dissection, elimination
from savfem._kernels.lanes import aligned_rows
from savfem._kernels.threads import pool
from savfem.fem.pattern import Pattern

# L decays away from the diagonal, and its smallest entries cost more than the iterations they save. The
# residual that they leave grows with the condition number, so the limit falls with that, within a range.
NEGLIGIBLE, NEGLIGIBLE_RANGE = 3e-2, (1e-5, 1.5e-3)
WELL_CONDITIONED = 5e3  # enough for single precision


class Elimination:
    """What depends on the pattern alone: the order of the nodes, and the room that L needs.

    Each of the `phases` lists spans of that order that can be worked on at the same time: first the parts of
    a dissection, then the separators between them, from the smallest up.
    """

    def __init__(self, pattern: Pattern) -> None:
        size, self.pattern = pattern.size, pattern
        self.order = np.arange(size, dtype=np.uint32)
        graph = pattern.starts, pattern.columns, self.order, np.empty(size, np.int32)
        parts, phases = [(0, size)], []
        while len(parts) < len(pattern.spans):
            cuts = list(zip(parts, pool.run(dissection.cut, parts, *graph), strict=True))
            phases.append([(end, last) for (_, last), (_, end) in cuts])
            parts = [half for (first, _), (middle, end) in cuts for half in ((first, middle), (middle, end))]
        pool.run(dissection.dissect, parts, *graph)
        filled = (
            [(first, last) for first, last in spans if first < last] for spans in (parts, *phases[::-1])
        )
        self.phases = [spans for spans in filled if spans]

        turns, self.parents, marks, in_column, in_row = np.zeros((5, size), np.uint32)
        turns[self.order] = np.arange(size)
        # Each span reads and writes its nodes in the space's order, which memory serves faster.
        nodes = self.order.copy()
        for first, last in chain(*self.phases):
            nodes[first:last].sort()
        self.places = np.array([nodes, turns[nodes]])
        self.graph = pattern.starts, pattern.columns, self.order, turns
        for spans in self.phases:
            pool.run(elimination.count_entries, spans, self.graph, self.parents, marks, in_column, in_row)
        self.column_starts = np.append(0, in_column.cumsum(dtype=int)).astype(np.uint64)
        self.row_starts = np.append(0, ((in_row + 1) // 2).cumsum(dtype=int))  # in pairs


class Factors:
    """L⁻ᵀ D⁻¹ L⁻¹ for three real matrices, or for a complex and a real one, as values on the plan's pattern.

    `masses` is M, lumped. A singular matrix raises LinAlgError.
    """

    def __init__(self, plan: Elimination, matrices: Sequence[np.ndarray], masses: np.ndarray) -> None:
        self._plan, size, is_complex = plan, len(masses), len(matrices) == 2
        self._masks = elimination.COMPLEX if is_complex else elimination.REAL
        condition = max(_condition(plan.pattern, values, masses) for values in matrices)
        precision = np.float32 if condition < WELL_CONDITIONED else np.float64
        values = np.zeros((plan.pattern.entries, 4), precision)
        lanes = (matrices[0].real, matrices[0].imag, matrices[1].real) if is_complex else matrices
        for lane, entries in enumerate(lanes):
            values[:, lane] = entries

        least_stored = float(np.clip(NEGLIGIBLE / condition**1.5, *NEGLIGIBLE_RANGE))
        limits = min(NEGLIGIBLE / condition, least_stored) ** 2 / 100, least_stored**2
        # Memory is only committed for the rows that get filled.
        entries = aligned_rows(int(plan.row_starts[-1])).view(np.float32).reshape(-1, 4)
        first, last = plan.row_starts[:-1].copy(), np.empty(size, int)
        inverses, self._y, self._x = np.empty((3, size, 4), np.float32)
        self._rows = first, last, entries, entries.view(np.int32).ravel(), inverses
        begins, room = plan.column_starts[:-1], int(plan.column_starts[-1])
        by_column = begins, begins.copy(), np.empty(room, np.uint32), np.empty((room, 4), precision)
        work = np.empty(size, np.uint32), *np.zeros((2, size, 4), precision)
        arguments = plan.graph, values, self._masks, plan.parents, limits, work, by_column, self._rows
        for spans in plan.phases:
            pool.run(elimination.eliminate, spans, *arguments)
        if not np.isfinite(inverses).all():
            raise np.linalg.LinAlgError("A pivot is 0.")
        self.nbytes = 32 * int((last - first).sum()) + 64 * size  # the pairs, and the arrays on the nodes

    def solve(self, into: np.ndarray, scale: float, b: np.ndarray, back: np.ndarray, out: np.ndarray) -> None:
        """out ← back × A⁻¹ (scale × into × b). The two 3×3 matrices, padded, act on each node's lanes."""
        factors = self._rows, self._masks, self._plan.places
        for spans in self._plan.phases:
            pool.run(elimination.forwards, spans, *factors, into, scale, b, self._y, self._x)
        for spans in self._plan.phases[::-1]:
            pool.run(elimination.backwards, spans, *factors, back, self._x, out)


def _condition(pattern: Pattern, values: np.ndarray, masses: np.ndarray) -> float:
    """Roughly, as the rows of S add up to 0. At degree 2, so do some rows of M."""
    sums = np.abs(np.add.reduceat(values, pattern.structure[1][:-1]))
    return float((np.abs(values[pattern.diagonal_slots]) / np.maximum(sums, masses)).max())
