"""Incomplete factors of symmetric matrices, three at a time, for a preconditioner."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from savfem._kernels import elimination, substitution
from savfem._kernels.arrays import reserved
from savfem._kernels.threads import pool
from savfem.linalg.orders import Order

WELL_CONDITIONED = 5e3  # enough for single precision
# L decays away from the diagonal, and its smallest entries cost more than the iterations they save. The
# residual that they leave grows with the condition number, so the limit falls with that, within a range.
NEGLIGIBLE, NEGLIGIBLE_RANGE = 0.15, (1e-5, 2.5e-3)


class Matrices(NamedTuple):
    """Lane k is Σ mixture[m, k] × parts[m]. If `is_complex`, lanes 0 and 1 are one complex matrix.

    The three parts are values on a pattern. The last may be empty.
    """

    parts: tuple[np.ndarray, np.ndarray, np.ndarray]
    mixture: np.ndarray
    is_complex: bool


class Dropping(NamedTuple):
    """Entries of L below `at_once` take no part in the elimination, and those below `stored` in no solve."""

    at_once: float
    stored: float
    lumped: float = 0.0  # the share of the former that goes to the diagonal, which keeps smooth modes right
    precision: type = np.float32  # of the elimination

    @classmethod
    def for_condition(cls, condition: float) -> "Dropping":
        """So that a solve leaves about 1% of the residual."""
        stored = float(np.clip(NEGLIGIBLE / condition**1.5, *NEGLIGIBLE_RANGE))
        precision = np.float32 if condition < WELL_CONDITIONED else np.float64
        return cls(min(NEGLIGIBLE / condition / 10, stored), stored, precision=precision)


class Factors:
    """L⁻ᵀ D⁻¹ L⁻¹. It raises LinAlgError for a singular matrix, or if the order has too little room.

    If the order keeps nodes, `complement` has the entries of their Schur complement. A solve is then
    `forwards`, a solve with that in `at_kept`, and `backwards`.
    """

    def __init__(self, order: Order, matrices: Matrices, dropping: Dropping) -> None:
        self._order = order
        size = order.pattern.size
        self._masks = elimination.COMPLEX if matrices.is_complex else elimination.REAL
        columns, pivots, inverses = self._eliminate(matrices, dropping)
        first_kept = size - order.kept
        self.complement = _product(columns, pivots, first_kept, matrices.is_complex, dropping.at_once / 10)
        columns[1][first_kept:] = columns[0][first_kept:]  # there, L and D become the identity
        inverses[first_kept:] = 1, not matrices.is_complex, 1, 0
        del pivots
        self._store(columns, inverses.astype(np.float32, copy=False), dropping.stored)
        self._y, self._x = np.empty((2, size, 4), np.float32)
        self.at_kept = self._x[first_kept:]
        self.nbytes = self._rows[2].nbytes + 60 * size  # with the arrays on the nodes

    def solve(self, into: np.ndarray, scale: float, b: np.ndarray, back: np.ndarray, out: np.ndarray) -> None:
        """out ← back × A⁻¹ (scale × into × b). The two 3×3 matrices, padded, act on each node's lanes."""
        self.forwards(into, scale, b)
        self.backwards(back, out)

    def forwards(self, into: np.ndarray, scale: float, b: np.ndarray) -> None:
        factors = self._rows, self._masks, self._unit, self._order.places
        for spans in self._order.phases:
            pool.run(substitution.forwards, spans, *factors, into, scale, b, self._y, self._x)

    def backwards(self, back: np.ndarray, out: np.ndarray) -> None:
        factors = self._rows, self._masks, self._unit, self._order.places
        for spans in reversed(self._order.phases):
            pool.run(substitution.backwards, spans, *factors, back, self._x, out)

    def _eliminate(
        self, matrices: Matrices, dropping: Dropping
    ) -> tuple[elimination.Columns, np.ndarray, np.ndarray]:
        order = self._order
        size = self._order.pattern.size
        precision = dropping.precision
        begins, ends, cursors = np.zeros((3, size), np.uint64)
        room = int(order.room[-1])
        columns = begins, ends, reserved((room,), np.uint32), reserved((room, 4), precision)
        pivots, inverses = (np.zeros((size, 4), precision) for _ in range(2))
        mixture: np.ndarray = np.zeros((3, 4), precision)
        mixture[:, :3] = matrices.mixture
        given = order.graph, matrices.parts, mixture, self._masks, (dropping.at_once**2, dropping.lumped)
        results = order.room, (*np.full((2, size), elimination.ROOT), cursors), columns, pivots, inverses
        for spans in order.phases:
            if pool.run(elimination.eliminate, spans, int(spans[0, 0]), given, results):
                raise np.linalg.LinAlgError("The factors have too many entries.")
        if not np.isfinite(inverses).all():
            raise np.linalg.LinAlgError("A pivot is 0.")
        return columns, pivots, inverses

    def _store(self, columns: elimination.Columns, inverses: np.ndarray, least: float) -> None:
        """In 16 bits if their rounding does less harm than the dropping, and else in 32."""
        order = self._order
        size = len(inverses)
        for bits in (16, 32) if order.has_one_trunk and least > 2.0**-15 else (32,):
            extents = np.zeros((2, size), np.uint32)
            counts = np.zeros(size, np.uint32)
            peaks = np.zeros(size)
            given = columns, least**2, 2 ** (bits - 1) - 1
            for spans in order.phases:
                pool.run(substitution.measure_rows, spans, int(spans[0, 0]), *given, extents, counts, peaks)
            self._unit = max(peaks.max(initial=0) ** 0.5, least) / (0.99 * 2 ** (bits - 1))
            if self._unit < least:
                break
        if not self._unit < np.inf:
            raise np.linalg.LinAlgError("The factors overflow.")
        starts = np.append(0, ((counts + 3) // 4).cumsum(dtype=np.int64)).astype(np.uint32)
        entries = reserved((16 * int(starts[-1]),), f"int{bits}")
        self._rows = starts, extents, entries, entries.view(f"uint{bits}"), inverses
        for spans in order.phases:
            pool.run(substitution.fill_rows, spans, int(spans[0, 0]), *given, self._unit, counts, self._rows)


def _product(
    columns: elimination.Columns, pivots: np.ndarray, first: int, is_complex: bool, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L D Lᵀ of the columns from `first` on, which lie side by side: rows, columns and (entries, 3) values.

    Entries below `least` times the diagonal are left out.
    """
    begins, ends, rows, entries = columns
    if not (size := len(pivots) - first):
        return np.empty(0, int), np.empty(0, int), np.empty((0, 3))
    start = int(begins[first])
    end = int(ends[-1])
    structure = rows[start:end].astype(int) - first, np.append(begins[first:], ends[-1]).astype(int) - start
    products = []
    sizes = sparse.csr_matrix((size, size))
    for lanes in [(1, 1j, 0, 0), (0, 0, 1, 0)] if is_complex else np.eye(3, 4):
        L = sparse.csc_matrix((entries[start:end] @ lanes, *structure), (size, size)) + sparse.identity(size)
        products.append(product := (L @ sparse.diags(pivots[first:] @ lanes) @ L.T).tocsr())
        sizes = sizes.maximum(sparse.diags(1 / np.abs(product.diagonal())) @ abs(product))
    i, j = (sizes.maximum(sizes.T) >= least).nonzero()
    a, *others = (np.asarray(product[i, j]).ravel() for product in products)
    return i, j, np.column_stack([a.real, a.imag, *others] if is_complex else [a, *others])
