"""Where incompressible tissue flows, when the share u of each node's volume m that it fills has changed.

It flows down the gradient of a pressure p, so that m du = −S p, in three stages that each keep its volume:

1. What a full node has gained goes to the nearest nodes with room. That is the obstacle problem of Hele-Shaw
   flow, with p = 0 wherever u < 1.
2. What a node has lost is drawn in from a halo around its lesion, where it leaves u < 0.
3. That void goes to the nearest nodes with tumour, as in 1.

The void takes the tips first. Without a halo a receding edge is ill-posed, and would break up into fingers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from savfem.fem.space import UNIT_BALLS, Space
from savfem.linalg.cg import conjugate_gradients

TOLERANCE = 1e-3  # of each solve, whose answer is only the change in one step
FAINT = 1e-10  # a node that is so near to empty or full counts as that
HALO = 0.2  # in radii of the lesion, the depth over which the suction fades
REACH = 2.5  # in those depths
YIELD = 1e-5  # about this share of the growth is lost to pressure, and all of it in a closed pocket
MOST_SWEEPS = 100


class Lesions(NamedTuple):
    """The connected parts of a tumour."""

    nodes: np.ndarray
    labels: np.ndarray  # the lesion of each of those
    radii: np.ndarray  # of balls as large as the lesions

    @classmethod
    def of(cls, space: Space, u: np.ndarray) -> "Lesions":
        nodes = np.flatnonzero(u)
        _, labels = csgraph.connected_components(space.kept(_lengths)[nodes][:, nodes], connection="strong")
        volumes = np.bincount(labels, space.weights[nodes] * np.abs(u[nodes]))
        d = space.element.dimension
        return cls(nodes, labels, (volumes / UNIT_BALLS[d]) ** (1 / d))


def conductances_of(space: Space) -> sparse.csr_matrix:
    """−S off its diagonal. On voxels, half of those entries are only round-off."""
    stiffness = space.pattern.matrix(space.stiffness)
    diagonal = stiffness.diagonal()
    edges = (sparse.diags(diagonal) - stiffness).tocoo()
    return _only(edges, np.abs(edges.data) > 1e-13 * np.minimum(diagonal[edges.row], diagonal[edges.col]))


def solve_among(
    nodes: np.ndarray, rows: sparse.csr_matrix, diagonal: np.ndarray, load: np.ndarray
) -> np.ndarray:
    """(S + diagonal) x = load, with x = 0 off these nodes. `rows` are theirs, of the conductances."""
    matrix = sparse.diags(rows @ np.ones(rows.shape[1]) + diagonal, format="csr") - rows[:, nodes]
    return conjugate_gradients(matrix, load, TOLERANCE)


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(whole), where=whole > 0).clip(0, 1)


def settled(
    space: Space, conductances: sparse.csr_matrix, before: np.ndarray, grown: np.ndarray, living: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The tumour and its living part once the tissue has flowed, from both as they have `grown` in place."""
    give = YIELD * space.weights / space.ball_radius(space.dot(space.weights, before)) ** 2
    u, p = _overflowed(conductances, space.weights, give, np.maximum(grown, before))

    lost = np.maximum(before - grown, 0)
    is_shrinking = bool((lost > FAINT * before).any())
    near, edges, depths = _halo(space, conductances, np.abs(u) + before, REACH * is_shrinking)
    m = space.weights[near]
    void = 1 - u[near]
    fluxes = _fluxes(edges, p[near])
    if is_shrinking:
        softness = void / depths**2
        suction = solve_among(np.arange(len(near)), edges, m * softness + give[near], m * lost[near])
        void += softness * suction
        fluxes -= _fluxes(edges, suction)

    positive = edges.maximum(0)  # through the negative ones of obtuse cells, a void would leave tumour
    void, q = _overflowed(positive, m, give[near], void)
    fluxes -= _fluxes(positive, q)

    u[near] = np.where(void > 1 - FAINT, 0, 1 - void.clip(0))
    v = np.zeros_like(u)
    v[near] = u[near] * _mixed(fluxes.maximum(0), m * living[near], m * grown[near])
    return u, v


def _overflowed(
    conductances: sparse.csr_matrix, m: np.ndarray, give: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """u once no node is more than full, and the pressure that did it. Each round fills more nodes."""
    p = np.zeros_like(u)
    while u.max() > 1 + FAINT:
        full = np.flatnonzero(u > 1 - FAINT)
        rows = conductances[full]
        pressure = solve_among(full, rows, give[full], m[full] * (u[full] - 1))
        p[full] += pressure
        u = u + rows.T @ pressure / m
        u[full] = 1
    return np.minimum(u, 1), p


def _halo(
    space: Space, conductances: sparse.csr_matrix, u: np.ndarray, reach: float
) -> tuple[np.ndarray, sparse.csr_matrix, np.ndarray]:
    """The nodes in and around the tumour, their conductances, and the depth of the halo at each.

    Each belongs to the nearest lesion, and is cut off from the others', or one lesion would eat another.
    """
    lesions = Lesions.of(space, u)
    depths = HALO * lesions.radii
    lengths = space.kept(_lengths)
    limit = reach * depths.max() + lengths[lesions.nodes].data.max()
    *_, nearest = csgraph.dijkstra(
        lengths, indices=lesions.nodes, limit=limit, min_only=True, return_predecessors=True
    )
    near = np.flatnonzero(nearest >= 0)
    labels = lesions.labels[np.searchsorted(lesions.nodes, nearest[near])]
    edges = conductances[near][:, near].tocoo()
    return near, _only(edges, labels[edges.row] == labels[edges.col]), depths[labels]


def _fluxes(conductances: sparse.csr_matrix, p: np.ndarray) -> sparse.csr_matrix:
    """Entry (i, j) is what flows from node j to node i."""
    fluxes = conductances.copy()
    fluxes.data *= p[fluxes.indices] - np.repeat(p, np.diff(fluxes.indptr))
    return fluxes


def _mixed(inflows: sparse.csr_matrix, living: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The living share of all that a node had, and that has flowed into it: an implicit upwind step."""
    passing = whole + inflows @ np.ones(len(whole))
    found = share(living, whole)
    for _ in range(MOST_SWEEPS):
        last = found
        found = share(living + inflows @ found, passing)
        if np.abs(found - last).max() <= TOLERANCE**2 * found.max():
            break
    return found


def _lengths(space: Space) -> sparse.csr_matrix:
    """Those of the mesh's edges."""
    pattern = space.pattern
    return pattern.matrix(
        np.linalg.norm(space.points[pattern.rows()] - space.points[pattern.columns], axis=1)
    )


def _only(edges: sparse.coo_matrix, kept: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((edges.data[kept], (edges.row[kept], edges.col[kept])), edges.shape)
