"""A V-cycle on all three fields at once, with a block Gauss–Seidel smoother.

The hierarchy depends on the mesh alone, so one serves every step size. Q is folded in at every
step, as diag(p) M with p = Qᵢᵢ/Mᵢᵢ, which keeps large steps and fast growth convergent.
"""

import numpy as np
from scipy import sparse

from savfem._kernels import smoother, vectors
from savfem._kernels.threads import pool, split
from savfem.fem.pattern import Pattern, run_on_bands
from savfem.fem.space import Space
from savfem.linalg.coarsening import coarsen
from savfem.linalg.slivers import Slivers
from savfem.linalg.system import padded

# Rows next to each other are coupled. Taking every other one of a block lets the processor overlap them.
BLOCK, STRIDE = 96, 2
# Coarse functions are stiffer than the errors that they stand for, so their correction falls short.
OVERSHOOT = 1.1


class Multigrid:
    def __init__(self, space: Space) -> None:
        self.space, self.links = space, list[_Link]()
        self.levels = [_Level(space.pattern, space.mass, space.stiffness)]
        for prolongation, pattern, mass, stiffness in coarsen(space):
            self.links.append(_Link(prolongation, self.levels[-1].diagonals[:, 0]))
            self.levels.append(_Level(pattern, mass, stiffness))
        self.slivers = Slivers(space)
        self._patches = np.argsort(self.levels[0].turns).astype(np.uint32)[self.slivers.nodes]

    def prepare(self, blocks: np.ndarray, exchange: np.ndarray) -> None:
        self._blocks = padded(blocks, np.float32)
        self._boosts = self.slivers.boosts(blocks) if len(self._patches) else None
        for depth, level in enumerate(self.levels):
            if depth == 0:
                level.p[:] = exchange[self.space.diagonal_slots] / level.diagonals[:, 0]
            else:
                level.p[:] = self.links[depth - 1].average(self.levels[depth - 1].p)
            spans = split(len(level.p), 8 * len(level.p))
            pool.run(smoother.invert_diagonal, spans, level.diagonals, level.p, self._blocks, level.inverses)

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        pool.run(vectors.rescale, split(len(r), 2 * len(r)), r, scale, self.levels[0].b)
        self._cycle(0, z)

    def _cycle(self, depth: int, x: np.ndarray) -> None:
        level, blocks = self.levels[depth], self._blocks
        # From x = 0, a sweep and the residual after it each need only half of the matrix.
        level.sweep(level.earlier, blocks, x)
        if depth < len(self.links):
            link, coarser = self.links[depth], self.levels[depth + 1]
            pool.run(smoother.residual, level.spans, level.turns, level.later, blocks, x, link.residual)
            link.restrict(link.residual, coarser.b, add=False)
            self._cycle(depth + 1, link.correction)
            link.prolong(link.correction, x, add=True)
        level.sweep(level.others, blocks, x)
        if depth == 0:
            for spans in self.slivers.phases:
                arguments = level.turns, level.others, blocks, level.inverses, level.b, x
                pool.run(smoother.relax_patches, spans, self._patches, self._boosts, *arguments)
            level.sweep(level.others, blocks, x)


class _Level:
    """Each row's couplings are sorted into those to nodes that a sweep visits earlier, and later."""

    def __init__(self, pattern: Pattern, mass: np.ndarray, stiffness: np.ndarray) -> None:
        size, self.bands, self.spans = pattern.size, pattern.bands, pattern.spans
        self.diagonals = np.column_stack([pattern.matrix(values).diagonal() for values in (mass, stiffness)])
        self.p, self.b = np.zeros(size, np.float32), np.zeros((size, 4), np.float32)
        self.inverses = np.zeros((size, 3, 4), np.float32)

        rows = np.arange(size, dtype=np.int32)
        band = np.searchsorted([last for _, last in self.bands], rows, side="right")
        self.turns = np.lexsort((rows % STRIDE, rows // BLOCK, band)).astype(np.uint32)
        visited = np.empty(size, np.int32)
        visited[self.turns[np.argsort(band % 2, kind="stable")]] = rows

        slots = pattern.matrix(np.arange(pattern.entries, dtype=np.int32))[self.turns]
        turn = np.repeat(rows, np.diff(slots.indptr))
        delay = visited[slots.indices] - visited[self.turns][turn]
        half_row = (2 * turn + (delay > 0))[delay != 0]
        chosen = slots.data[delay != 0][np.argsort(half_row, kind="stable")]
        bounds = np.append(0, np.bincount(half_row, minlength=2 * size).cumsum()).astype(np.uint32)
        begins, middles, ends = bounds[:-1:2].copy(), bounds[1::2].copy(), bounds[2::2].copy()
        entries = (
            pattern.columns[chosen],
            mass.astype(np.float32)[chosen],
            stiffness.astype(np.float32)[chosen],
        )
        self.earlier, self.later, self.others = (
            (*reach, *entries, self.p) for reach in ((begins, middles), (middles, ends), (begins, ends))
        )

    def sweep(self, couplings: smoother.Couplings, blocks: np.ndarray, x: np.ndarray) -> None:
        run_on_bands(
            smoother.gauss_seidel, self.bands, self.turns, couplings, blocks, self.inverses, self.b, x
        )


class _Link:
    """Between a level and the next coarser one."""

    def __init__(self, prolongation: sparse.csr_matrix, masses: np.ndarray) -> None:
        self.prolong, self.restrict = _Transfer(OVERSHOOT * prolongation), _Transfer(prolongation.T.tocsr())
        self._masses = masses.astype(np.float32)
        self._coarse_masses = self.restrict.matrix @ self._masses
        self.residual, self.correction = (np.zeros((size, 4), np.float32) for size in prolongation.shape)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Coarse values of a function that is nowhere negative."""
        return np.clip(self.restrict.matrix @ (self._masses * values) / self._coarse_masses, 0, values.max())


class _Transfer:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.spans = split(matrix.shape[0], matrix.nnz)
        self.matrix = matrix = matrix.astype(np.float32)
        starts, columns = (
            a.astype(np.int32, copy=False).view(np.uint32) for a in (matrix.indptr, matrix.indices)
        )
        self.arrays = starts, columns, matrix.data

    def __call__(self, x: np.ndarray, out: np.ndarray, add: bool) -> None:
        pool.run(smoother.transfer, self.spans, self.arrays, x, add, out)
