"""Fill one concave polyhedron with tetrahedra, keeping its surface as it is."""

import numpy as np

from pvtumour.mesh.intake.search import components, first_alike

# Past these, a solid is given up as tangled. One with no more triangles than a hexahedron and no
# point that sees them all does cross itself.
_FEWEST_TRIANGLES, _MOST_TRIANGLES, _MOST_ROUNDS, _CANDIDATES = 12, 400, 24, 16
_TOUCHING = 1e-9


def fill(corners: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """New inner points, as weights of the corners, and tetrahedra; or None if none were found.

    The triangles face inwards. Each round adds a point and joins it to the triangles that it sees. What
    is left is a smaller polyhedron, and most often the first point sees all.
    """
    # Visibility is affine invariant, so make a thin solid round before applying any tolerance.
    points, _, axes = np.linalg.svd(corners - corners.mean(axis=0), full_matrices=False)
    points[:, 0] *= np.sign(np.linalg.det(axes))
    # One order, whatever the input's, so that ties fall the same way.
    triangles = np.take_along_axis(triangles, (triangles.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    todo, tetrahedra = _shells(triangles[np.lexsort(triangles.T)]), []
    while todo:
        shell = todo.pop()
        apex, seen = _kernel_centre(points[shell]), np.ones(len(shell), bool)
        if apex is None:
            if len(triangles) <= _FEWEST_TRIANGLES or len(shell) > _MOST_TRIANGLES:
                return None
            apex, seen = _best_view(points[shell])
        if not seen.any() or len(points) - len(corners) == _MOST_ROUNDS:
            return None
        cones = np.column_stack([shell[seen], np.full(seen.sum(), len(points))])
        points = np.vstack([points, apex])
        tetrahedra.append(cones)
        todo += _shells(np.vstack([shell[~seen], cones[:, [[0, 1, 3], [1, 2, 3], [2, 0, 3]]].reshape(-1, 3)]))
    if not tetrahedra:
        return None
    return 1 / len(corners) + points[len(corners) :] @ points[: len(corners)].T, np.vstack(tetrahedra)


def _shells(triangles: np.ndarray) -> list[np.ndarray]:
    """The connected surfaces that remain once triangles that lie back to back have cancelled."""
    first = first_alike(np.sort(triangles, axis=1))
    triangles = triangles[np.bincount(first)[first] == 1]
    if not len(triangles):
        return []
    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    mate = first_alike(edges)
    edge = np.flatnonzero(np.bincount(mate)[mate] == 2)
    label = components(len(triangles), edge // 3, mate[edge] // 3)
    return [triangles[label == each] for each in np.unique(label)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-14)


def _normals(triangles: np.ndarray) -> np.ndarray:
    return _unit(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))


def _kernel_centre(triangles: np.ndarray) -> np.ndarray | None:
    """The point that lies farthest in front of all the triangles' planes, if any does."""
    from scipy.optimize import linprog

    normals = _normals(triangles)
    constraints = np.column_stack([-normals, np.ones(len(normals))])
    best = linprog([0, 0, 0, -1], constraints, -(normals * triangles[:, 0]).sum(axis=1), bounds=(-1, 1))
    return best.x[:3] if best.success and best.x[3] > 1e-5 else None


def _best_view(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of some points inside, the one whose cones fill the most, and the triangles that it sees."""
    normals, generator = _normals(triangles), np.random.default_rng(0)
    best = (0.0, np.zeros(3), np.zeros(len(triangles), bool))
    for _ in range(_CANDIDATES):
        # Random points avoid the coplanar cases that regular shapes are full of.
        start = generator.integers(len(triangles))
        foot = generator.dirichlet([4, 4, 4]) @ triangles[start]
        apex = (
            foot + generator.uniform(0.3, 0.7) * _free_path(foot, normals[start], triangles) * normals[start]
        )
        seen = ((apex - triangles[:, 0]) * normals).sum(axis=1) > 1e-4
        for index in np.flatnonzero(seen):
            seen[index] = not _pierced(np.vstack([triangles[index], apex]), triangles, normals)
        volume = np.linalg.det(apex - triangles[seen]).sum()
        best = max(best, (volume, apex, seen), key=lambda view: view[0])
    return best[1:]


def _free_path(origin: np.ndarray, direction: np.ndarray, triangles: np.ndarray) -> float:
    """How far a ray goes before it leaves through a triangle."""
    spokes = triangles - origin
    sides = np.cross(spokes, np.roll(spokes, -1, axis=1)) @ direction
    hit = (sides <= 0).all(axis=1) & (sides.sum(axis=1) < 0)
    distances = np.linalg.det(spokes[hit]) / sides[hit].sum(axis=1)
    return float(min(distances[distances > _TOUCHING], default=0.0))


def _pierced(tetrahedron: np.ndarray, triangles: np.ndarray, normals: np.ndarray) -> bool:
    """Whether a triangle enters the tetrahedron, that is, no face or pair of edges gives a plane between."""
    faces = _normals(tetrahedron[[[0, 1, 2], [0, 1, 3], [1, 2, 3], [2, 0, 3]]])
    edges = tetrahedron[[1, 2, 0, 3, 3, 3]] - tetrahedron[[0, 1, 2, 0, 1, 2]]
    sides = np.roll(triangles, -1, axis=1) - triangles
    skew = _unit(np.cross(edges[:, None], sides[:, None]).reshape(-1, 18, 3))
    axes = np.concatenate([np.broadcast_to(faces, (len(triangles), 4, 3)), normals[:, None], skew], axis=1)
    solid, sheet = axes @ tetrahedron.T, axes @ triangles.transpose(0, 2, 1)
    overlap = np.minimum(solid.max(axis=2) - sheet.min(axis=2), sheet.max(axis=2) - solid.min(axis=2))
    apart = (overlap < _TOUCHING) & (np.linalg.norm(axes, axis=2) > 0.5)
    return not apart.any(axis=1).all()
