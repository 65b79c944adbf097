"""Fields from one mesh of a forest to another: exactly where it is finer, by L² projection where not."""

from collections.abc import Iterator, Sequence

import numpy as np

from savfem.fem.pattern import Matrix
from savfem.fem.quadrature import quadrature
from savfem.fem.radial import Shells
from savfem.fem.space import Space
from savfem.linalg.cg import conjugate_gradients

_AT_ONCE = 20_000  # cells
# The projection is a small correction to the interpolant, and so needs few digits.
_TOLERANCE = 1e-4


def transfer(
    old: Space, new: Space, levels: Sequence[np.ndarray], projected: Sequence[int] = ()
) -> tuple[np.ndarray, ...]:
    """These (nodes, 4) arrays on the new space.

    The columns in `projected` keep their integrals. The others are only interpolated.
    """
    assert old.forest and new.forest
    values = np.hstack(levels)
    moved = np.empty((new.size, 4 * len(levels)))
    old_nodes, new_nodes = (space.numbers[space.nodes.cells] for space in (old, new))

    around = old.forest.cells_at(new.forest.starts)
    gained = new.forest.levels.astype(int) - old.forest.levels[around]
    moved[new_nodes[gained == 0]] = values[old_nodes[around[gained == 0]]]
    for fine, coarse, basis in _nested(new, old, np.flatnonzero(gained > 0), around):
        moved[new_nodes[fine]] = basis @ values[old_nodes[coarse]]

    around = new.forest.cells_at(old.forest.starts)
    merged = np.flatnonzero(old.forest.levels > new.forest.levels[around])
    for fine, coarse, basis in _nested(old, new, merged, around):  # each coarse node is a fine one too
        cell, fine_node, coarse_node = np.nonzero(np.abs(basis - 1) < 1e-10)
        moved[new_nodes[coarse[cell], coarse_node]] = values[old_nodes[fine[cell], fine_node]]

    if len(merged) and projected:
        columns = [4 * level + field for level in range(len(levels)) for field in projected]
        values = values[:, columns]
        interpolated = moved[:, columns]
        lost = np.zeros((len(columns), new.size))
        measures = old.measures[old.cell_numbers]
        for fine, coarse, basis in _nested(old, new, merged, around):
            difference = values[old_nodes[fine]] - basis @ interpolated[new_nodes[coarse]]
            shares = basis.swapaxes(1, 2) @ (_unit_mass(old, fine) @ difference) * measures[fine, None, None]
            for load, share in zip(lost, shares.transpose(2, 0, 1), strict=True):
                load += np.bincount(new_nodes[coarse].ravel(), share.ravel(), new.size)
        for column, load in zip(columns, lost, strict=True):
            moved[:, column] += _project(new, load)
    return tuple(map(np.ascontiguousarray, np.hsplit(moved, len(levels))))


def _unit_mass(space: Space, cells: np.ndarray) -> np.ndarray:
    """The mass matrices of these cells of the mesh, over their measures. Only a ball's shells differ."""
    if space.is_radial:
        shells = space.kept(Shells)
        dx = shells.dx[space.cell_numbers[cells]]
        return np.einsum("cq,qi,qj->cij", dx / dx.sum(axis=1, keepdims=True), shells.basis, shells.basis)
    points, weights = quadrature(space.element.dimension, 2 * space.element.degree)
    return np.einsum("q,qi,qj->ij", weights, *[space.element.values(points)] * 2)


def _project(space: Space, load: np.ndarray) -> np.ndarray:
    """M⁻¹ load. A constant on each piece makes up the mass that the solve's residual lacks."""
    x = conjugate_gradients(Matrix(space.pattern, space.mass), load, _TOLERANCE)
    lacking = space.piece_sums(load - space.weights * x) / space.piece_measures
    return x + np.repeat(lacking, np.diff(space.piece_bounds))


def _nested(
    fine: Space, coarse: Space, cells: np.ndarray, around: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some of these fine cells, the coarse ones around them, and basis[cell, fine node, coarse node]."""
    element = fine.element
    for first in range(0, len(cells), _AT_ONCE):
        inner = cells[first : first + _AT_ONCE]
        outer = around[inner]
        mesh = coarse.nodes.mesh
        edges = coarse.nodes.mesh.edges(outer)
        offsets = fine.nodes.mesh.points[fine.nodes.mesh.cells[inner]] - mesh.points[mesh.cells[outer, :1]]
        along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets.swapaxes(1, 2))
        along = np.round(along * 2**20) / 2**20  # bisection gives binary fractions, and few different ones
        hashes = (along.reshape(len(inner), -1) * np.sin(np.arange(1, along[0].size + 1))).sum(axis=1)
        _, examples, kinds = np.unique(hashes, return_index=True, return_inverse=True)
        corners = np.concatenate([1 - along[examples].sum(axis=1, keepdims=True), along[examples]], axis=1)
        nodes = np.einsum("nv,kbv->knb", element.lattice / element.degree, corners)
        tables = element.values(nodes.reshape(-1, element.dimension + 1))
        yield inner, outer, tables.reshape(len(examples), -1, tables.shape[1])[kinds]
