"""The coarse levels of multigrid: degree 1 first, then smoothed aggregation down to single nodes.

Across ranks, each has some rows of a level. Its columns are its own nodes, followed by the ghosts: the
other ranks' nodes that those are coupled to.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import NamedTuple

import numpy as np
from scipy import sparse

from savfem.fem.pattern import Pattern
from savfem.fem.space import Space

WEAK = 0.05  # a coupling below this share of the diagonal joins no aggregate
NEGLIGIBLE = 0.05  # smaller weights of the prolongation would only fill the coarse matrices
SMOOTHING = 1.45  # above the usual 4/3, as Gershgorin's bound is loose on irregular cells

GET_PYAMG = 'Run `pip install "pvtumour[multigrid]"`, or for ParaView `pvtumour setup`.'

Fetch = Callable[[np.ndarray], None]  # fills in the ghosts of a vector


@cache
def has_pyamg() -> bool:
    try:
        import_module("pyamg")
    except ImportError:
        return False
    return True


def no_ghosts(vector: np.ndarray) -> None:
    pass


class Grid(NamedTuple):
    pattern: Pattern
    mass: np.ndarray
    stiffness: np.ndarray
    fetch: Fetch = no_ghosts


class Rows(NamedTuple):
    matrix: sparse.csr_matrix
    fetch: Fetch = no_ghosts


class Coarser(NamedTuple):
    """A level with its Galerkin matrices, and the ways between it and the next finer one."""

    prolongation: Rows
    restriction: Rows
    grid: Grid


def coarsen(space: Space) -> Iterable[Coarser]:
    """The levels below the space's own. They are large, so only a space that runs share keeps them."""
    return space.kept(_all_levels) if space.is_copy else _levels(space)


def _all_levels(space: Space) -> list[Coarser]:
    return list(_levels(space))


def _levels(space: Space) -> Iterator[Coarser]:
    def from_aggregates(grid: Grid) -> sparse.csr_matrix:
        return smoothed(grid, aggregates(grid))

    grid = Grid(space.pattern, space.mass, space.stiffness)
    prolongation = from_aggregates(grid) if space.element.degree == 1 else from_vertices(space)
    while prolongation.nnz:
        restriction = prolongation.T.tocsr()
        # One complex product carries both matrices, and keeps them on one pattern.
        both = np.empty(grid.pattern.entries, complex)
        both.real = grid.mass
        both.imag = grid.stiffness
        coarse = restriction @ (grid.pattern.matrix(both) @ prolongation)
        del both
        grid = Grid(Pattern(coarse), coarse.data.real.copy(), coarse.data.imag.copy())
        yield Coarser(Rows(prolongation), Rows(restriction), grid)
        prolongation = from_aggregates(grid)


def vertices_of(space: Space) -> np.ndarray:
    return np.flatnonzero(space.order < len(space.nodes.mesh.points))


def from_vertices(space: Space) -> sparse.csr_matrix:
    return space.nodes.interpolation()[space.order][:, space.order[vertices_of(space)]]


def aggregates(grid: Grid) -> sparse.csr_matrix:
    """(nodes, aggregates), with a 1 for each member. Ghosts take no part."""
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    if not grid.pattern.size:
        return sparse.csr_matrix((0, 0))
    strong = symmetric_strength_of_connection(grid.pattern.square(grid.stiffness), WEAK)
    members = sparse.csr_matrix(standard_aggregation(strong)[0], dtype=float)
    return members if members.nnz else members[:, :0]


def smoothed(grid: Grid, members: sparse.csr_matrix) -> sparse.csr_matrix:
    """The prolongation from aggregates. `members` has rows for the ghosts too.

    PyAMG's own smoothing would estimate an eigenvalue from a random vector, and so change the bits.
    """
    pattern = grid.pattern
    stiffness = grid.pattern.matrix(grid.stiffness)
    # Gershgorin's bound. The mass keeps it positive where a whole piece has shrunk to one node.
    bound = abs(stiffness) @ np.ones(pattern.width) + 1e-30 * grid.mass[pattern.diagonal_slots]
    rows = (members[: pattern.size] - sparse.diags(SMOOTHING / bound) @ (stiffness @ members)).tocsr()
    rows.data[np.abs(rows.data) < NEGLIGIBLE] = 0
    rows.eliminate_zeros()
    return (sparse.diags(1 / np.maximum(rows @ np.ones(rows.shape[1]), 0.1)) @ rows).tocsr()
