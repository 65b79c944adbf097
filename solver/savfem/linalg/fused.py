"""A system laid out for the kernels: up to three fields to a node, and M, S and Q in one pass."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from savfem._kernels import operator, vectors
from savfem._kernels.arrays import new_level
from savfem._kernels.threads import pool
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.algebra import EXCHANGE, FORCE, MASS, STIFFNESS, Equations
from savfem.linalg.system import Dirichlet, Load, System

FUSED = MASS, STIFFNESS, EXCHANGE
LANES = 3
MOST_OTHERS = 8  # further matrices, and further loads
_NO_NODES = np.empty(0, np.uint8)


class Blocks(NamedTuple):
    """The balanced matrix, as preconditioners see it: Σ fused[k] ⊗ (M, S, Q)[k] + Σ block ⊗ other."""

    fused: np.ndarray
    exchange: Matrix
    others: list[tuple[np.ndarray, Matrix]]
    dirichlet: Dirichlet | None


class Layout:
    """The equations' balanced blocks, which stay the same while the step size does.

    A lane without a field gets the equation M x = 0, which costs the kernels nothing.
    """

    def __init__(self, equations: Equations) -> None:
        self.fields = count = len(equations.rows)
        levels = {name for name, _ in equations.known}
        # The known fields of a single level are read where they are. Those of several are copied together.
        self.level = levels.pop() if len(levels) == 1 else None
        self.lanes = [field if self.level else k for k, (_, field) in enumerate(equations.known)]
        self.forms = [name for name in equations.forms if name not in FUSED]
        self.loads = [name for name in equations.loads if name != FORCE]
        self.is_covered = (
            count <= LANES
            and max(self.lanes, default=LANES) < LANES
            and max(len(self.forms), len(self.loads)) <= MOST_OTHERS
        )
        if not self.is_covered:
            return
        balance = equations.balance[:, None]
        self.left, right = np.zeros((2, len(FUSED) + len(self.forms), LANES, LANES))
        self.left[0] = np.eye(LANES)
        for k, name in enumerate([*FUSED, *self.forms]):
            self.left[k, :count, :count] = balance * equations.left.get(name, 0)
            right[k][:count, self.lanes] = balance * equations.right.get(name, 0)
        self.left_columns = padded(self.left[:3])
        self.both_columns = np.hstack([self.left_columns, padded(right[:3])])
        self.other_columns = padded(self.left[3:]), padded(right[3:])
        self.force_row = _load_rows(equations, [FORCE])
        self.load_rows = _load_rows(equations, self.loads)

    def blocks(self, system: System) -> Blocks:
        others = [(self.left[k], system.matrices[name]) for k, name in enumerate(self.forms, len(FUSED))]
        return Blocks(self.left[:3], _exchange(system), others, system.dirichlet)

    def covers(self, system: System) -> bool:
        """Whether the kernels can take this system. They need M and S, and a tolerance of their own."""
        return (
            self.is_covered
            and system.goal is None
            and system.border is None
            and MASS in system.matrices
            and STIFFNESS in system.matrices
            and not (self.loads and any(system.loads[name].coupling for name in self.loads))
        )


def _load_rows(equations: Equations, names: list[Hashable]) -> np.ndarray:
    """(loads, 4): the balanced factor of each load in each equation."""
    rows = np.zeros((len(names), 4))
    for row, name in zip(rows, names, strict=True):
        row[: len(equations.rows)] = equations.balance * equations.loads.get(name, 0)
    return rows


def _exchange(system: System) -> Matrix:
    """Q. Where there is none its block is 0, and any matrix can stand in."""
    return system.matrices.get(EXCHANGE) or system.matrices[MASS]


class FusedOperator:
    """Residuals of one system, in the norm Σᵢ weights[i] |rᵢ|²."""

    def __init__(self, space: Space, system: System, layout: Layout, weights: np.ndarray) -> None:
        self._space = space
        self._system = system
        self._layout = layout
        self._weights = weights
        matrices = system.matrices
        self._structure = space.pattern.starts, space.pattern.columns
        fused = matrices[MASS].values, matrices[STIFFNESS].values, _exchange(system).values
        self._fused = *self._structure, *fused
        self._force = system.loads.get(FORCE) or Load(weights, 0.0)
        self._is_plain = not (layout.forms or layout.loads or system.dirichlet)
        if layout.level:
            self._known = system.levels[layout.level]
        else:
            names, fields = zip(*(3 * system.equations.known)[:3], strict=True)  # spare lanes count 0 times
            self._known = new_level(space.size)
            pool.run(
                vectors.interleave, space.spans, tuple(map(system.levels.get, names)), fields, self._known
            )
        if not self._is_plain:
            self._other_values = _filled([matrices[name].values for name in layout.forms], space.mass)
            self._fixed_lanes = _NO_NODES
            if dirichlet := system.dirichlet:
                self._fixed_lanes = np.zeros(space.size, np.uint8)
                self._fixed_lanes[dirichlet.nodes] = 1 + dirichlet.field

    def defect(self, r: np.ndarray, scale: float, z: np.ndarray, w: np.ndarray) -> float:
        """w ← scale × r − A z, for a correction z, which is set to 0 at Dirichlet nodes. Returns ‖w‖."""
        layout = self._layout
        spans = self._space.pattern.spans
        if dirichlet := self._system.dirichlet:
            z[dirichlet.nodes, dirichlet.field] = 0
        force = self._force.vector, layout.force_row, self._rank_one(z)
        sides = layout.left_columns, z, scale, r
        squares = pool.run(operator.defect, spans, self._fused, *sides, *force, self._weights, w)
        return self._norm(squares if self._is_plain else self._subtract_others(z, w), w)

    def residual(self, x: np.ndarray, out: np.ndarray) -> tuple[float, float]:
        """out ← b − A x. Returns its norm, and the norm of b that the tolerance refers to."""
        layout = self._layout
        spans = self._space.pattern.spans
        force = self._force.vector, layout.force_row, (self._rank_one(x), self._force.factor)
        sides = layout.both_columns, x, self._known
        squares = pool.run(operator.residual, spans, self._fused, *sides, *force, self._weights, out)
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
        if self._space.sharing is None:
            return math.sqrt(squares)
        # Shares all but cancel in a small residual, so the kernel's `squares` say nothing of their sum.
        self._space.sharing.give_to_owners(residual)
        arguments = residual[None], np.empty(0), residual, self._weights
        return math.sqrt(self._space.ranks.sum(pool.run(vectors.combine, self._space.spans, *arguments)))

    def _size(self, squares: np.ndarray) -> float:
        return self._system.size_of_load(self._space.ranks.sum(squares).tolist())

    def _rank_one(self, x: np.ndarray) -> float:
        """The multiple of the force in A x."""
        force = self._force
        return -force.coupling * self._space.product(force.vector, x, 0) if force.coupling else 0.0

    def _subtract_others(self, x: np.ndarray, out: np.ndarray) -> float:
        return self._subtract(self._layout.other_columns[0], x, out)

    def _subtract(self, columns: np.ndarray, x: np.ndarray, out: np.ndarray) -> float:
        arguments = *self._structure, self._other_values, columns, x, self._fixed_lanes, self._weights, out
        return pool.run(operator.subtract_products, self._space.pattern.spans, *arguments)


def _filled(arrays: list[np.ndarray], filler: np.ndarray) -> tuple[np.ndarray, ...]:
    """Always as many arrays, or a kernel would be compiled for each count."""
    return (*arrays, *[filler] * (MOST_OTHERS - len(arrays)))


def padded(blocks: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """3×3 matrices as the kernels read them: each column in a row of four."""
    columns: np.ndarray = np.zeros((blocks.size // 3, 4), dtype)
    columns[:, :3] = np.swapaxes(blocks, -1, -2).reshape(-1, 3)
    return columns
