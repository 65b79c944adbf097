"""Cut solids into tetrahedra: first their faces into triangles, then a cone from one point to each."""

from itertools import permutations

import numpy as np

from pvtumour.mesh.intake.concave import fill
from pvtumour.mesh.intake.geometry import batches, content, corners_of, cross, norm
from pvtumour.mesh.intake.nodes import PointTable
from pvtumour.mesh.intake.polygons import NO_ROWS, SLIVER, Triangulation, cut_polygons
from pvtumour.mesh.intake.polyhedra import wound_alike
from pvtumour.mesh.intake.shapes import VOXEL, Cells, groups_of, rows_at

# The six paths along a voxel's edges from corner 0 to corner 7.
_PATHS = np.array([[0, a, a + b, 7] for a, b, _ in permutations((1, 2, 4))])


def cut_solids(xyz: np.ndarray, rank: np.ndarray, solids: Cells, nodes: PointTable) -> Triangulation:
    """Tetrahedra for solids of one shape, each labelled with its source."""
    parts = []
    for batch in batches(len(solids.nodes), 4096):
        some = solids.select(batch)
        if solids.shape == VOXEL:
            tetrahedra, regular = _cut_voxels(xyz, rank, some.nodes)
            parts.append(Triangulation(tetrahedra, some.source[regular].repeat(6), NO_ROWS))
            some = some.select(~regular)
        rows = np.arange(len(some.nodes))
        faces = [cut_polygons(xyz, rank, some.nodes[:, face]) for face in solids.shape.faces if len(rows)]
        parts.append(_cone(xyz, rank, Triangulation.join(faces, 3), nodes).of(some.source))
    return Triangulation.join(parts, 4)


def cut_polyhedra(xyz: np.ndarray, rank: np.ndarray, faces: list[Cells], nodes: PointTable) -> Triangulation:
    """Tetrahedra for polyhedra given face by face, each labelled with its source."""
    surface = Triangulation.join([cut_polygons(xyz, rank, each.nodes).of(each.source) for each in faces], 3)
    return _cone(xyz, rank, surface._replace(simplices=wound_alike(surface.simplices, surface.row)), nodes)


def _cut_voxels(xyz: np.ndarray, rank: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A short cut to what `_cone` gives, for voxels whose ranks rise along every edge from one corner."""
    lowest = rank[voxels].argmin(axis=1)
    voxels = np.take_along_axis(voxels, lowest[:, None] ^ np.arange(8), axis=1)
    ranks = rank[voxels[:, _PATHS]]
    regular = (ranks[..., 1:] > ranks[..., :-1]).all(axis=(1, 2))
    tetrahedra = voxels[regular][:, _PATHS].reshape(-1, 4)
    return _upright(tetrahedra, content(corners_of(xyz, tetrahedra))), regular


def _cone(xyz: np.ndarray, rank: np.ndarray, surface: Triangulation, nodes: PointTable) -> Triangulation:
    """Fill closed surfaces, each wound one way round.

    The apex is the lowest corner if that sees all triangles from inside, else a new point: the mean of
    the corners, or failing that, whatever `fill` finds.
    """
    proper = (surface.simplices != np.roll(surface.simplices, 1, axis=1)).all(axis=1)
    order = np.flatnonzero(proper)[np.argsort(surface.row[proper], kind="stable")]
    if not len(order):
        return Triangulation.join([], 4)
    triangles = surface.simplices[order]
    rows, solid = np.unique(surface.row[order], return_inverse=True)
    starts = np.searchsorted(solid, np.arange(len(rows)))
    ranks = rank[triangles]
    apex = np.empty(len(rows), np.int64)
    triangle, corner = np.nonzero(ranks == np.minimum.reduceat(ranks.ravel(), 3 * starts)[solid, None])
    apex[solid[triangle]] = triangles[triangle, corner]
    far = np.ones(len(triangles), bool)
    far[triangle] = False

    corners = corners_of(xyz, triangles)
    volumes = content([*corners, xyz.take(apex[solid], axis=1)])
    total = np.bincount(solid, volumes)
    share = SLIVER * total**2 / np.maximum(np.bincount(solid, far), 1)
    unsound = np.bincount(solid, far & (volumes * total[solid] <= share[solid])) > 0
    chosen = far & ~unsound[solid]
    tetrahedra = _upright(np.column_stack([triangles, apex[solid]])[chosen], volumes[chosen])
    parts = [Triangulation(tetrahedra, rows[solid[chosen]], surface.tangled)]

    if unsound.any():
        # Solids without volume get no tetrahedra.
        area = np.bincount(solid, norm(cross(corners[1] - corners[0], corners[2] - corners[0])))
        chosen = (unsound & (np.bincount(solid, np.abs(volumes)) > 1e-12 * area**1.5))[solid]
        inwards = np.where((total[solid] < 0)[:, None], triangles[:, ::-1], triangles)
        parts += _cone_from_inside(xyz, rank, inwards[chosen], rows[solid[chosen]], nodes)
    return Triangulation.join(parts, 4)


def _cone_from_inside(
    xyz: np.ndarray, rank: np.ndarray, triangles: np.ndarray, row: np.ndarray, nodes: PointTable
) -> list[Triangulation]:
    """Fill surfaces whose triangles are sorted by row and face inwards."""
    rows, solid = np.unique(row, return_inverse=True)
    owner, corner = np.divmod(np.unique(solid[:, None] * len(rank) + triangles), len(rank))
    corner = corner[np.lexsort((rank[corner], owner))]
    counts = np.bincount(owner)
    starts = np.cumsum(counts) - counts
    means = np.array([np.bincount(owner, axis[corner]) for axis in xyz]) / counts
    volumes = content([*corners_of(xyz, triangles), means[:, solid]])
    unsound = (
        np.bincount(
            solid, volumes <= 1e-6 * np.bincount(solid, np.abs(volumes))[solid] / np.bincount(solid)[solid]
        )
        > 0
    )

    parts, tangled = [], []
    for each in np.flatnonzero(unsound):
        own = corner[starts[each] : starts[each] + counts[each]]
        surface = triangles[slice(*np.searchsorted(solid, [each, each + 1]))]
        filling = fill(xyz[:, own].T, np.searchsorted(rank[own], rank[surface]))
        if filling is None:
            tangled.append(each)
        else:
            weights, tetrahedra = filling
            numbers = np.r_[own, nodes.add(np.broadcast_to(own, weights.shape), weights)]
            parts.append(Triangulation(numbers[tetrahedra], np.full(len(tetrahedra), rows[each]), NO_ROWS))

    # The cones of a tangled solid overlap, but they still join its neighbours up.
    unsound[tangled] = False
    centred, centre = np.flatnonzero(~unsound), np.empty(len(rows), np.int64)
    for alike in groups_of(counts[centred]):
        count = counts[centred[alike[0]]]
        centre[centred[alike]] = nodes.add(
            rows_at(corner, starts[centred[alike]], count), np.array(1 / count)
        )
    chosen = ~unsound[solid]
    tetrahedra = _upright(np.column_stack([triangles, centre[solid]])[chosen], volumes[chosen])
    return [*parts, Triangulation(tetrahedra, row[chosen], rows[tangled])]


def _upright(tetrahedra: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Turn the inverted tetrahedra, since VTK's filters report their volume as negative."""
    return np.where((volumes < 0)[:, None], tetrahedra[:, [1, 0, 2, 3]], tetrahedra)
