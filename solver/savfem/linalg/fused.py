"""A system laid out for the kernels: three fields to a node, and M, S and Q in one pass."""

import math
from typing import NamedTuple

import numpy as np

from savfem._kernels import operator, vectors
from savfem._kernels.arrays import new_level
from savfem._kernels.threads import pool
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import Equations
from savfem.linalg.system import EXCHANGE, FORCE, MASS, STIFFNESS, Held, System, size_of_load
from savfem.state import MU, U

FUSED = MASS, STIFFNESS, EXCHANGE
_FUSED_NAMES = frozenset(FUSED)
MOST_OTHERS = 8  # further matrices, and further loads
_NO_NODES = np.empty(0, np.uint8)


class Blocks(NamedTuple):
    """The balanced matrix, as preconditioners see it: Σ fused[k] ⊗ (M, S, Q)[k] + Σ block ⊗ other."""

    fused: np.ndarray
    exchange: Matrix
    others: list[tuple[np.ndarray, Matrix]]
    held: Held | None


class Layout:
    """The equations' balanced blocks, which stay the same while the step size does."""

    def __init__(self, equations: Equations) -> None:
        balance, levels = equations.balance[:, None], {name for name, _ in equations.known}
        # The known fields of a single level are read where they are. Those of several are copied together.
        self.level = levels.pop() if len(levels) == 1 else None
        self.lanes = [field if self.level else k for k, (_, field) in enumerate(equations.known)]
        self.forms = [name for name in equations.forms if name not in FUSED]
        self.loads = [name for name in equations.loads if name != FORCE]
        self.force = equations.loads.get(FORCE, np.zeros(3)) * equations.balance
        self.is_covered = (
            len(equations.rows) == 3
            and max(self.lanes, default=3) < 3
            and max(len(self.forms), len(self.loads)) <= MOST_OTHERS
            and self.force.nonzero()[0].tolist() == [MU]
        )
        if not self.is_covered:
            return
        self.left, right = np.zeros((2, len(FUSED) + len(self.forms), 3, 3))
        for k, name in enumerate([*FUSED, *self.forms]):
            self.left[k] = balance * equations.left.get(name, 0)
            right[k][:, self.lanes] = balance * equations.right.get(name, 0)
        self.left_columns = padded(self.left[:3])
        self.both_columns = np.hstack([self.left_columns, padded(right[:3])])
        self.other_columns = padded(self.left[3:]), padded(right[3:])
        self.load_rows = np.zeros((len(self.loads), 4))
        for k, name in enumerate(self.loads):
            self.load_rows[k, :3] = equations.balance * equations.loads[name]

    def blocks(self, system: System) -> Blocks:
        others = [(self.left[k], system.matrices[name]) for k, name in enumerate(self.forms, len(FUSED))]
        return Blocks(self.left[:3], system.matrices[EXCHANGE], others, system.held)

    def covers(self, system: System) -> bool:
        return (
            self.is_covered
            and system.matrices.keys() >= _FUSED_NAMES
            and not (self.loads and any(system.loads[name].coupling for name in self.loads))
        )


class FusedOperator:
    """Residuals of one system, in the norm Σᵢ weights[i] |rᵢ|²."""

    def __init__(self, space: Space, system: System, layout: Layout, weights: np.ndarray) -> None:
        self._space, self._system, self._layout, self._weights = space, system, layout, weights
        matrices, pattern = system.matrices, space.pattern
        self._structure = pattern.starts, pattern.columns
        self._fused = *self._structure, *[matrices[name].values for name in FUSED]
        self._force, self._into_mu = system.loads[FORCE], layout.force.item(MU)
        self._is_plain = not (layout.forms or layout.loads or system.held)
        if layout.level:
            self._known = system.levels[layout.level]
        else:
            names, fields = zip(*(3 * system.equations.known)[:3], strict=True)  # spare lanes count 0 times
            self._known, levels = new_level(space.size), tuple(map(system.levels.get, names))
            pool.run(vectors.interleave, space.spans, levels, fields, self._known)
        if not self._is_plain:
            self._other_values = _filled([matrices[name].values for name in layout.forms], space.mass)
            self._held_lanes = _NO_NODES
            if system.held:
                self._held_lanes = np.zeros(space.size, np.uint8)
                self._held_lanes[system.held.nodes] = 1 + system.held.field

    def defect(self, r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
        """w ← scale × r − A z, for a correction z, which is set to 0 where values are held. Returns ‖w‖."""
        spans, held = self._space.pattern.spans, self._system.held
        if held:
            z[held.nodes, held.field] = 0
        sides = self._layout.left_columns, z, scale, r, self._force.vector, self._rank_one(z)
        squares = pool.run(operator.defect, spans, self._fused, *sides, self._weights, w)
        return self._norm(squares if self._is_plain else self._subtract_others(z, w), w)

    def residual(self, x: np.ndarray, out: np.ndarray) -> tuple[float, float]:
        """out ← b − A x. Returns its norm, and the norm of b that the tolerance refers to."""
        layout, spans = self._layout, self._space.pattern.spans
        multiples = self._rank_one(x), self._into_mu * self._force.factor
        sides = layout.both_columns, x, self._known, self._force.vector, multiples
        squares = pool.run(operator.residual, spans, self._fused, *sides, self._weights, out)
        if self._is_plain:
            return self._norm(sum(squares[0].tolist()), out), self._size(squares[1])
        if layout.loads:
            loads = [self._system.loads[name] for name in layout.loads]
            rows = layout.load_rows * [[load.factor] for load in loads]
            vectors = _filled([load.vector for load in loads], self._weights)
            pool.run(operator.add_loads, self._space.spans, vectors, rows, out)
        if layout.other_columns[1].any():
            self._subtract(-layout.other_columns[1], self._known, out)
        return self._norm(self._subtract_others(x, out), out), self._size(squares[1])

    def _norm(self, squares: float, residual: np.ndarray) -> float:
        return math.sqrt(squares)

    def _size(self, squares: np.ndarray) -> float:
        return size_of_load(self._space.ranks.sum(squares).tolist())

    def _rank_one(self, x: np.ndarray) -> float:
        """The multiple of the force in A x."""
        return -self._into_mu * self._force.coupling * self._space.product(self._force.vector, x, U)

    def _subtract_others(self, x: np.ndarray, out: np.ndarray) -> float:
        return self._subtract(self._layout.other_columns[0], x, out)

    def _subtract(self, columns: np.ndarray, x: np.ndarray, out: np.ndarray) -> float:
        arguments = *self._structure, self._other_values, columns, x, self._held_lanes, self._weights, out
        return pool.run(operator.subtract_products, self._space.pattern.spans, *arguments)


def _filled(arrays: list[np.ndarray], filler: np.ndarray) -> tuple[np.ndarray, ...]:
    """Always as many arrays, or a kernel would be compiled for each count."""
    return (*arrays, *[filler] * (MOST_OTHERS - len(arrays)))


def padded(blocks: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """3×3 matrices as the kernels read them: each column in a row of four."""
    columns: np.ndarray = np.zeros((blocks.size // 3, 4), dtype)
    columns[:, :3] = np.swapaxes(blocks, -1, -2).reshape(-1, 3)
    return columns
