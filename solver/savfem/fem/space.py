"""The finite element space: its numbering, and the matrices M and S."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from savfem._kernels import assembly, vectors
from savfem._kernels.threads import pool, split
from savfem.fem.nodes import Nodes
from savfem.fem.pattern import Pattern, run_on_bands
from savfem.fem.quadrature import quadrature
from savfem.parallel.ranks import ALONE, Ranks


class Space:
    """Continuous Lagrange elements, renumbered so that neighbours lie close together in memory.

    Nodal vectors of the solver are in that order: `values[space.order]` goes there from the order of
    `nodes`, and `vector[space.numbers]` comes back. Likewise `cell_order` for cells.

    Across ranks, each holds the space on its own cells. Nodal values repeat on shared nodes, while
    matrices and load vectors hold a rank's share, so every integral is a sum over the ranks.
    """

    def __init__(self, nodes: Nodes, ranks: Ranks = ALONE) -> None:
        self.nodes, self.element, self.ranks, self.size = nodes, nodes.element, ranks, len(nodes)
        self.spans = split(self.size, 2 * self.size)
        self._renumber()
        self.pairs = np.column_stack(np.triu_indices(self.cells.shape[1]))
        self.slots = np.empty((len(self.cells), len(self.pairs)), np.uint32)
        structure = self.pattern.starts, self.pattern.columns
        spans = split(len(self.cells), self.slots.size)
        pool.run(assembly.find_slots, spans, self.cells, self.pairs, *structure, self.slots)
        own_slots = np.arange(self.pattern.entries, dtype=np.uint32)
        self._upper_slots = np.minimum(own_slots, self.pattern.matrix(own_slots).tocsc().data)
        self.diagonal_slots = np.flatnonzero(self.pattern.rows() == self.pattern.columns)
        self._assemble()
        self.weights = self.pattern.matrix(self.mass) @ np.ones(self.size)  # ∫ φᵢ
        self.measure = float(ranks.sum(self.weights.sum()))
        self.piece_measures = self.piece_sums(self.weights)
        # Unlike the weights, these are positive at every degree.
        diagonal = self.mass[self.diagonal_slots]
        traces = ranks.sum(np.array([diagonal.sum(), self.stiffness[self.diagonal_slots].sum()]))
        self.lumped_mass, self.stiffness_to_mass = (
            diagonal * (self.measure / traces[0]),
            traces[1] / traces[0],
        )

    def dot(self, load: np.ndarray, values: np.ndarray) -> float:
        # Not BLAS: its sums depend on its number of threads, and those threads spin.
        return float(self.ranks.sum((load * values).sum()))

    def product(self, load: np.ndarray, fields: np.ndarray, field: int) -> float:
        """load · fields[:, field]."""
        return float(self.ranks.sum(pool.sum(vectors.column_product, self.spans, load, fields, field)))

    def piece_sums(self, shares: np.ndarray) -> np.ndarray:
        """Over each connected piece."""
        return self.ranks.sum(np.add.reduceat(shares, self.piece_bounds[:-1]) if self.size else np.zeros(1))

    def gather(self, fields: np.ndarray, columns: tuple[np.ndarray, ...]) -> None:
        """Copy each of the four fields into its column, in the order of `nodes`."""
        pool.run(vectors.gather_columns, self.spans, fields, self.numbers, columns)

    def mirror(self, values: np.ndarray) -> None:
        """Complete a symmetric matrix that was assembled into its upper triangle."""
        pool.run(assembly.mirror, split(len(values), len(values) / 2), self._upper_slots, values)

    def _renumber(self) -> None:
        graph = _adjacency(self.nodes.cells, self.size)
        self.order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True) if self.size else np.arange(0)
        self.numbers = np.empty(self.size, np.intp)
        self.numbers[self.order] = np.arange(self.size)
        graph = graph[self.order][:, self.order]
        self.pattern = Pattern(graph)
        # That ordering takes one connected piece after the other.
        lowest = self.pattern.columns[self.pattern.starts[:-1]]
        starts = np.flatnonzero(np.minimum.accumulate(lowest[::-1])[::-1] == np.arange(self.size))
        # A mesh on several ranks counts as one piece.
        self.piece_bounds = np.append(starts if self.ranks.size == 1 else 0, self.size)

        cells = self.numbers.astype(np.uint32)[self.nodes.cells]
        first_nodes = np.minimum.reduce(list(cells.T))
        self.cell_order = np.argsort(first_nodes, kind="stable").astype(np.uint32)
        self.cells = cells[self.cell_order]
        bounds = np.searchsorted(first_nodes[self.cell_order], self.pattern.bands)
        self.cell_bands = [(int(first), int(last)) for first, last in bounds]

    def _assemble(self) -> None:
        mesh, (i, j) = self.nodes.mesh, self.pairs.T
        points, weights = quadrature(mesh.dimension, 2 * self.element.degree)
        values, gradients = self.element.values(points), self.element.gradients(points)
        self.measures = np.empty(len(self.cells))
        self.mass, self.stiffness = np.zeros(self.pattern.entries), np.zeros(self.pattern.entries)
        run_on_bands(
            assembly.assemble_mass_and_stiffness,
            self.cell_bands,
            np.ascontiguousarray(self.nodes.points()[self.order], dtype=float),
            np.ascontiguousarray(self.cells[:, : mesh.dimension + 1]),
            self.slots,
            np.einsum("q,qp,qp->p", weights, values[:, i], values[:, j]),
            np.einsum("q,qpa,qpb->pab", weights, gradients[:, i], gradients[:, j], order="C"),
            self.measures,
            self.mass,
            self.stiffness,
        )
        self.mirror(self.mass)
        self.mirror(self.stiffness)


def _adjacency(cells: np.ndarray, size: int) -> sparse.csr_matrix:
    """Which nodes share a cell."""
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    incidence = sparse.csr_matrix((np.ones(cells.size, bool), cells.ravel(), starts), (len(cells), size))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph
