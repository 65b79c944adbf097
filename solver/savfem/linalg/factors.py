"""Factors of symmetric matrices M + aS, three at a time, for a preconditioner."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from savfem._kernels import elimination
from savfem._kernels.lanes import aligned_rows
from savfem._kernels.threads import Span, pool
from savfem.fem.pattern import Pattern
from savfem.linalg.superlu import minimum_degree

# L decays away from the diagonal, and its smallest entries cost more than the iterations they save. The
# residual that they leave grows with the condition number, so the limit falls with that, within a range.
NEGLIGIBLE, NEGLIGIBLE_RANGE = 3e-2, (1e-5, 1.5e-3)
WELL_CONDITIONED = 5e3  # enough for single precision
ROW_WORK = 10  # what a row costs beyond its entries, in entries
BRANCHES = 2  # the fewest in a thread's span, so that the spans come out even


class Elimination:
    """What depends on the pattern alone: the order of the nodes, and the room that L needs.

    Each of the `phases` lists spans of that order that can be worked on at the same time: first the outer
    branches of the elimination tree, and last its trunk.
    """

    def __init__(self, pattern: Pattern) -> None:
        size, self.pattern = pattern.size, pattern
        identity = np.zeros(pattern.entries, np.float32)
        identity[pattern.diagonal_slots] = 1
        turns = minimum_degree(pattern.matrix(identity).T).astype(np.uint32)
        order, (parents, marks, in_column, in_row) = _inverse(turns), np.zeros((4, size), np.uint32)
        elimination.count_entries(
            (pattern.starts, pattern.columns, order, turns), parents, marks, in_column, in_row
        )

        # Any order that keeps children before their parents has the same tree and the same entries.
        shared, self.phases = _share_out(parents, in_row + ROW_WORK, len(pattern.spans))
        if len(pattern.spans) == 1:  # all fits in the cache, and like rows are best kept together
            shared.sort()
        self.order, in_column, in_row, parents = (
            each[shared] for each in (order, in_column, in_row, parents)
        )
        self.parents = np.append(_inverse(shared), elimination.ROOT)[np.minimum(parents, size)]
        turns = _inverse(self.order)
        # Each span reads and writes its nodes in the space's order, which memory serves faster.
        nodes = self.order.copy()
        for first, last in chain(*self.phases):
            nodes[first:last].sort()
        self.places = np.array([nodes, turns[nodes]])
        self.graph = pattern.starts, pattern.columns, self.order, turns
        self.column_starts = np.append(0, in_column.cumsum(dtype=int)).astype(np.uint64)
        self.row_starts = np.append(0, ((in_row + 1) // 2).cumsum(dtype=int))  # in pairs


def _share_out(parents: np.ndarray, work: np.ndarray, parts: int) -> tuple[np.ndarray, list[list[Span]]]:
    """The nodes of a tree in a new order, and its phases. The first has `parts` spans of about equal work."""
    sizes, places = np.ones((2, len(parents)), np.uint32)
    elimination.postorder(parents, sizes, places)
    nodes = _inverse(places)
    work, first_descendants = work[nodes].astype(int), np.arange(1, len(nodes) + 1) - sizes[nodes]
    is_left, taken, phases = np.ones(len(nodes), bool), list[np.ndarray](), list[list[Span]]()
    while is_left.any():
        before = np.append(0, np.cumsum(work * is_left))
        in_branch = before[1:] - before[first_descendants]
        chosen = np.flatnonzero(is_left & ((parts == 1) | (in_branch <= before[-1] / (BRANCHES * parts))))
        # A span may begin where no later node of the phase has descendants before it.
        free = np.flatnonzero(
            np.minimum.accumulate(first_descendants[chosen][::-1])[::-1] > np.append(-1, chosen[:-1])
        )
        done = np.append(0, np.cumsum(work[chosen]))
        if len(chosen):
            starts = {int(free[np.abs(done[free] - done[-1] * k / parts).argmin()]) for k in range(parts)}
            offset = len(nodes) - int(is_left.sum())
            phases.append([(offset + a, offset + b) for a, b in pairwise([*sorted(starts), len(chosen)])])
        is_left[chosen], parts = False, parts // 2
        taken.append(nodes[chosen])
    return np.concatenate(taken), phases


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.uint32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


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
