"""The same multigrid across MPI ranks. Each sweeps its own rows, with its neighbours' last values.

Aggregates stay within a rank. PETSc forms the Galerkin products and moves the ghosts.
"""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from savfem.fem.pattern import Matrix, Pattern
from savfem.fem.space import Space
from savfem.linalg import coarsening
from savfem.linalg.coarsening import Coarser, Grid, Rows
from savfem.linalg.distributed import OwnRows, assembled, stacked
from savfem.linalg.fused import Blocks
from savfem.linalg.multigrid import Multigrid
from savfem.parallel.sharing import Sharing

FEWEST_NODES = 100  # for each rank. A level with fewer moves to rank 0, where aggregates can go on growing.


class MultigridOnRanks(Multigrid):
    """Residuals and corrections have a row for each node of the space. Only owners hold residuals."""

    def __init__(self, space: Space) -> None:
        sharing = space.sharing
        assert sharing is not None
        self._sharing = sharing
        super().__init__(space)
        self._x = np.zeros((self.levels[0].pattern.width, 4), np.float32)
        self._places = np.zeros(space.size, np.intp)  # of the owned nodes, among the finest level's
        self._places[sharing.owned] = np.arange(len(sharing.owned))

    def prepare(self, blocks: Blocks) -> None:
        if dirichlet := blocks.dirichlet:
            nodes = np.intersect1d(dirichlet.nodes, self._sharing.owned, assume_unique=True)
            blocks = blocks._replace(dirichlet=dirichlet._replace(nodes=self._places[nodes]))
        super().prepare(blocks)

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        super().__call__(r.take(self._sharing.owned, axis=0), scale, self._x)
        if len(self._x):
            self._x.take(self._places, axis=0, out=z, mode="clip")
        self._sharing.halo.fetch(z)

    def _diagonal(self, shares: np.ndarray) -> np.ndarray:
        return self._sharing.collect(shares)

    def _on_levels(self, matrix: Matrix) -> Iterator[Matrix]:
        distributed = assembled(self._sharing, matrix.pattern, matrix.values)
        for depth, rows in enumerate(self._rows):
            if depth:
                distributed = _galerkin(distributed, self._prolongations[depth - 1])
            yield Matrix(self.levels[depth].pattern, rows.of(distributed).data)
        distributed.destroy()

    def _hierarchy(self) -> tuple[Grid, list[Coarser]]:
        hierarchy = Hierarchy(self.space, self._sharing)
        self._rows = hierarchy.rows
        self._prolongations = hierarchy.prolongations
        return hierarchy.finest, hierarchy.coarser


class Hierarchy:
    """The levels of one field: as this rank's rows, and with PETSc's `prolongations`, finest first."""

    def __init__(self, space: Space, sharing: Sharing) -> None:
        self.space = space
        self._sharing = sharing
        self.rows: list[OwnRows] = []
        self.prolongations: list[PETSc.Mat] = []
        self.finest, self.coarser = self._build()

    def _build(self) -> tuple[Grid, list[Coarser]]:
        space = self.space
        comm = self.space.ranks.comm
        coarser = []
        M, S = (assembled(self._sharing, space.pattern, values) for values in (space.mass, space.stiffness))
        finest = grid = self._grid(M, S)
        P = self._from_aggregates(grid) if space.element.degree == 1 else self._from_vertices()
        while P is not None:
            self.prolongations.append(P)
            M = _galerkin(M, P)
            S = _galerkin(S, P)
            R = P.transpose(PETSc.Mat())
            grid = self._grid(M, S)
            up = OwnRows(P, comm)
            down = OwnRows(R, comm)
            coarser.append(Coarser(Rows(up.of(P), up.halo.fetch), Rows(down.of(R), down.halo.fetch), grid))
            R.destroy()
            P = self._from_aggregates(grid)
        M.destroy()
        S.destroy()
        return finest, coarser

    def _grid(self, M: PETSc.Mat, S: PETSc.Mat) -> Grid:
        self.rows.append(rows := OwnRows(M, self.space.ranks.comm))
        mass = rows.of(M)
        return Grid(Pattern(mass), mass.data, rows.of(S).data, rows.halo.fetch)

    def _from_aggregates(self, grid: Grid) -> PETSc.Mat | None:
        ranks = self.space.ranks
        own = coarsening.aggregates(grid).tocoo()
        counts = ranks.all_gather(own.shape[1])
        if not (total := sum(counts)):
            return None
        labels = np.full(grid.pattern.width, -1.0)
        labels[own.row] = own.col + sum(counts[: ranks.rank])
        grid.fetch(labels)
        nodes = np.flatnonzero(labels >= 0)
        members = sparse.csr_matrix(
            (np.ones(len(nodes)), (nodes, labels[nodes].astype(int))), (len(labels), total)
        )
        mine = counts[ranks.rank] if total >= FEWEST_NODES * ranks.size else total * (ranks.rank == 0)
        return stacked(coarsening.smoothed(grid, members), mine, ranks.comm)

    def _from_vertices(self) -> PETSc.Mat:
        space = self.space
        sharing = self._sharing
        vertices = coarsening.vertices_of(self.space)
        mine = np.intersect1d(vertices, sharing.owned, assume_unique=True)
        rows = coarsening.from_vertices(space)[sharing.owned]
        columns = sharing.numbered(mine)[vertices][rows.indices]
        shape = len(sharing.owned), int(space.ranks.sum(len(mine)))
        return stacked(
            sparse.csr_matrix((rows.data, columns, rows.indptr), shape), len(mine), space.ranks.comm
        )


def _galerkin(matrix: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    """Pᵀ matrix P, in place of the matrix. Freeing is collective, so it is not left to Python."""
    product = matrix.ptap(P)
    matrix.destroy()
    return product
