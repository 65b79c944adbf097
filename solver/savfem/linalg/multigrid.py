"""A V-cycle on all three fields at once, with a block Gauss–Seidel smoother.

The hierarchy depends on the mesh alone, so one serves every step size. Q is folded in at every step, as
diag(p) M with p = Qᵢᵢ/Mᵢᵢ, which keeps large steps and fast growth convergent. So are the other weighted
mass matrices. A mobility that varies gets its own Galerkin matrices.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import ClassVar

import numpy as np

from savfem._kernels import smoother, vectors
from savfem._kernels.threads import pool, split
from savfem.fem.pattern import Matrix, Pattern, run_on_bands
from savfem.fem.space import Space
from savfem.linalg.coarsening import Coarser, Grid, Rows, coarsen
from savfem.linalg.fused import Blocks
from savfem.linalg.slivers import Slivers

# Rows next to each other are coupled. Taking every other one of a block lets the processor overlap them.
BLOCK, STRIDE = 256, 2
# Coarse functions are stiffer than the errors that they stand for, so their correction falls short.
OVERSHOOT = 1.1
# On the first coarse level, where a mobility varies. An iteration then costs more, so fewer of them pay.
MOBILITY_SWEEPS = 3


class Multigrid:
    is_costly: ClassVar[bool] = False

    def __init__(self, space: Space) -> None:
        self.space = space
        finest, coarser = self._hierarchy()
        self.slivers, coarser = Slivers(finest), list(coarser)  # their work space goes before the levels come
        self.levels = [_Level(finest)]
        self.links = list[_Link]()
        for prolongation, restriction, grid in coarser:
            self.levels.append(_Level(grid))
            self.links.append(_Link(prolongation, restriction, *self.levels[-2:]))
        self._patches = np.argsort(self.levels[0].turns).astype(np.uint32)[self.slivers.nodes]
        self._separate = np.empty((self._patches.size, 4), np.float32)
        self._mobilities = list[Matrix]()
        self._finest_mobilities = list[Matrix]()

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        return sum(matrix.is_stiffness for _, matrix in blocks.others) <= 2

    def prepare(self, blocks: Blocks) -> None:
        self._dirichlet = blocks.dirichlet
        finest = self.levels[0]
        mobilities = [matrix for _, matrix in blocks.others if matrix.is_stiffness]
        theirs = [block for block, matrix in blocks.others if matrix.is_stiffness]
        self._blocks = np.zeros((4, 4, 4), np.float32)  # see `smoother`
        self._blocks[:3, : 2 + len(theirs), :3] = np.transpose([*blocks.fused[:2], *theirs], (2, 0, 1))
        self._blocks[3, :3, :3] = blocks.fused[2].T
        if mobilities != self._mobilities:
            self._coarsen(mobilities)
        if len(self._patches):
            self._boosts = self.slivers.boosts(
                np.array([*blocks.fused[:2], *theirs]), self._finest_mobilities
            )

        self._set_rates(blocks)
        for link, fine, coarse in zip(self.links, self.levels, self.levels[1:], strict=False):
            link.average(fine.rates, coarse.rates)
        for level in self.levels:
            arguments = level.diagonals, level.rates, self._blocks, level.inverses
            pool.run(smoother.invert_diagonal, level.spans, *arguments)
        if dirichlet := blocks.dirichlet:  # a Schur complement leaves the inverse for the other two fields
            inverses = finest.inverses[dirichlet.nodes]
            pivots = inverses[:, dirichlet.field, dirichlet.field, None, None]
            finest.inverses[dirichlet.nodes] -= (
                inverses[:, :, dirichlet.field, None] * inverses[:, None, dirichlet.field] / pivots
            )

    def _set_rates(self, blocks: Blocks) -> None:
        """What Q, and the further mass matrices in each field's own equation, are as multiples of M."""
        finest = self.levels[0]
        dirichlet = blocks.dirichlet
        rates = self.levels[0].rates
        masses = [
            ([*np.diag(block), 0], matrix) for block, matrix in blocks.others if not matrix.is_stiffness
        ]
        rates.fill(0)
        for factors, matrix in [([0, 0, 0, 1], blocks.exchange), *masses]:
            arguments = self._diagonal(matrix.diagonal), finest.diagonals, np.array([factors], float), rates
            pool.run(smoother.add_rates, split(len(rates), 2 * len(rates)), *arguments)
        if dirichlet:  # coarse levels see Dirichlet nodes as a sink, as strong as their diffusion
            own = blocks.fused[1][dirichlet.field, dirichlet.field] * finest.diagonals[dirichlet.nodes, 1]
            for block, matrix in blocks.others:
                if matrix.is_stiffness:
                    own += (
                        block[dirichlet.field, dirichlet.field]
                        * self._diagonal(matrix.diagonal)[dirichlet.nodes]
                    )
            rates[dirichlet.nodes, dirichlet.field] += (
                own / self._diagonal(self.space.lumped_mass)[dirichlet.nodes]
            )

    def _coarsen(self, mobilities: list[Matrix]) -> None:
        self._mobilities = []  # in case this is interrupted
        on_levels = [list(self._on_levels(matrix)) for matrix in mobilities]
        for depth, level in enumerate(self.levels):
            level.set_mobilities([matrices[depth] for matrices in on_levels])
        self._finest_mobilities = [matrices[0] for matrices in on_levels]
        self._mobilities = mobilities

    # Across ranks, the next three also add up the shares of the nodes that lie between them.
    def _hierarchy(self) -> tuple[Grid, Iterable[Coarser]]:
        return Grid(self.space.pattern, self.space.mass, self.space.stiffness), coarsen(self.space)

    def _diagonal(self, shares: np.ndarray) -> np.ndarray:
        """A diagonal matrix of the space, on the finest level."""
        return shares

    def _on_levels(self, matrix: Matrix) -> Iterator[Matrix]:
        """A matrix of the space, and its Galerkin matrices."""
        yield matrix
        for link, coarse in zip(self.links, self.levels[1:], strict=True):
            yield (matrix := link.galerkin(matrix, coarse.pattern))

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        pool.run(vectors.rescale, split(len(r), 2 * len(r)), r, scale, self.levels[0].b)
        self._cycle(0, z)

    def _cycle(self, depth: int, x: np.ndarray) -> None:
        level = self.levels[depth]
        blocks = self._blocks
        # From x = 0, a sweep and the residual after it each need only half of the matrix.
        level.sweep(level.earlier, blocks, x)
        if depth < len(self.links):
            link = self.links[depth]
            coarser = self.levels[depth + 1]
            level.fetch(x)
            pool.run(smoother.residual, level.spans, level.turns, level.later, blocks, x, link.residual)
            if depth == 0 and self._dirichlet:
                link.residual[self._dirichlet.nodes, self._dirichlet.field] = 0
            link.restrict(link.residual, coarser.b, add=False)
            self._cycle(depth + 1, link.correction)
            link.prolong(link.correction, x, add=True)
        for _ in range(MOBILITY_SWEEPS if self._mobilities and depth == 1 else 1):
            level.fetch(x)
            level.sweep(level.others, blocks, x)
        if depth == 0:
            level.fetch(x)
            for spans in self.slivers.phases:
                arguments = level.turns, level.others, blocks, level.inverses, level.b, x
                pool.run(
                    smoother.relax_patches, spans, self._patches, self._boosts, self._separate, *arguments
                )
            level.sweep(level.others, blocks, x)


class _Level:
    """Each row's couplings are sorted into those to nodes that a sweep visits earlier, and later."""

    def __init__(self, grid: Grid) -> None:
        pattern, mass, stiffness, self.fetch = grid
        size = pattern.size
        self.pattern = pattern
        self.bands = pattern.bands
        self.spans = pattern.spans
        self.diagonals = np.column_stack([values[pattern.diagonal_slots] for values in (mass, stiffness)])
        self.rates, self.b = np.zeros((2, size, 4), np.float32)
        self.inverses = np.zeros((size, 3, 4), np.float32)

        rows = np.arange(size, dtype=np.int32)
        self._band = np.searchsorted(self.bands[:, 1], rows, side="right").astype(np.int16)
        self.turns = np.lexsort((rows % STRIDE, rows // BLOCK, self._band)).astype(np.uint32)
        chosen, bounds = self._sort_couplings()
        self._begins = bounds[:-1:2].copy()
        self._middles = bounds[1::2].copy()
        self._ends = bounds[2::2].copy()
        self._columns = pattern.columns[chosen]
        self._entries = np.empty((len(chosen), 2), np.float32)
        for column, values in enumerate((mass, stiffness)):
            _fill_column(self._entries, column, values, chosen)

    @property
    def earlier(self) -> smoother.Couplings:
        return self._begins, self._middles, self._columns, self._entries, self.rates

    @property
    def later(self) -> smoother.Couplings:
        return self._middles, self._ends, self._columns, self._entries, self.rates

    @property
    def others(self) -> smoother.Couplings:
        return self._begins, self._ends, self._columns, self._entries, self.rates

    def set_mobilities(self, matrices: list[Matrix]) -> None:
        """Up to two."""
        if (width := 4 if matrices else 2) != self._entries.shape[1]:
            self._entries, self.diagonals = (
                np.pad(table[:, :2], ((0, 0), (0, width - 2))) for table in (self._entries, self.diagonals)
            )
        for column, matrix in enumerate(matrices, 2):
            _fill_column(self._entries, column, matrix.values, self._chosen)
            self.diagonals[:, column] = matrix.diagonal

    @cached_property
    def _chosen(self) -> np.ndarray:
        """Worked out again, as most runs never need it and it is large."""
        return self._sort_couplings()[0]

    def _sort_couplings(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the couplings in the pattern, and the bounds of each row's two halves among them."""
        pattern = self.pattern
        rows = np.arange(self.pattern.size, dtype=np.int32)
        visited = np.full(pattern.width, pattern.size, np.int32)  # ghosts come last
        visited[self.turns[np.argsort(self._band % 2, kind="stable")]] = rows
        slots = np.empty(pattern.entries, np.uint32)
        bounds = np.empty(2 * pattern.size + 1, np.uint32)
        smoother.sort_couplings(pattern.starts, pattern.columns, self.turns, visited, slots, bounds)
        return slots[: bounds[-1]], bounds

    def sweep(self, couplings: smoother.Couplings, blocks: np.ndarray, x: np.ndarray) -> None:
        run_on_bands(
            smoother.gauss_seidel, self.bands, self.turns, couplings, blocks, self.inverses, self.b, x
        )


def _fill_column(out: np.ndarray, column: int, values: np.ndarray, slots: np.ndarray) -> None:
    pool.run(smoother.fill_column, split(len(out), len(out)), values, slots, column, out)


class _Link:
    """Between a level and the next coarser one."""

    def __init__(self, prolongation: Rows, restriction: Rows, fine: _Level, coarse: _Level) -> None:
        self.prolong = _Transfer(prolongation, OVERSHOOT)
        self.restrict = _Transfer(restriction)
        self.residual = np.zeros((self.restrict.width, 4), np.float32)
        self.correction = np.zeros((max(self.prolong.width, coarse.pattern.width), 4), np.float32)
        masses = np.empty(self.restrict.width)
        masses[: len(fine.b)] = fine.diagonals[:, 0]
        restriction.fetch(masses)
        self._means = self.restrict.averaging(masses)

    def average(self, values: np.ndarray, out: np.ndarray) -> None:
        """The coarse nodes' means of the (nodes, 4) values around them."""
        self.residual[: len(values)] = values
        self._means(self.residual, out, add=False)

    def galerkin(self, matrix: Matrix, coarse: Pattern) -> Matrix:
        """Pᵀ A P, on the coarse pattern."""
        fine = matrix.pattern
        product = np.empty(coarse.entries)
        factors = self.restrict.arrays, (fine.starts, fine.columns, matrix.values), self.prolong.arrays
        pool.run(smoother.galerkin, self.restrict.spans, *factors, (coarse.starts, coarse.columns, product))
        product *= 1 / OVERSHOOT
        return Matrix(coarse, product)


class _Transfer:
    def __init__(self, rows: Rows, factor: float = 1.0) -> None:
        self.matrix = matrix = (factor * rows.matrix).astype(np.float32)
        self.spans = split(matrix.shape[0], matrix.nnz)
        self.width = matrix.shape[1]
        self._fetch = rows.fetch
        starts, columns = (
            a.astype(np.int32, copy=False).view(np.uint32) for a in (matrix.indptr, matrix.indices)
        )
        self.arrays = starts, columns, matrix.data

    def __call__(self, x: np.ndarray, out: np.ndarray, add: bool) -> None:
        self._fetch(x)
        pool.run(smoother.transfer, self.spans, self.arrays, x, add, out)

    def averaging(self, masses: np.ndarray) -> "_Transfer":
        """One with the same pattern, whose rows are positive, go by these masses, and add up to 1."""
        other = copy(self)
        (starts, columns, values) = self.arrays
        weights = np.abs(values) * masses[columns]
        weights /= np.repeat(abs(self.matrix) @ masses, np.diff(starts))
        other.arrays = starts, columns, weights.astype(np.float32)
        return other
