"""The faces of VTK's general polyhedra and convex point sets."""

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.mesh.intake.arrays import as_numpy
from pvtumour.mesh.intake.search import components, first_alike
from pvtumour.mesh.intake.shapes import POLYHEDRON_FACE, Cells, groups_of, rows_at


def stated_faces(grid: vtkUnstructuredGrid, cells: np.ndarray) -> list[Cells]:
    """The faces that the grid lists for these polyhedra."""
    if hasattr(grid, "GetPolyhedronFaces"):
        faces, locations = grid.GetPolyhedronFaces(), grid.GetPolyhedronFaceLocations()
        if not faces or not locations:
            return []
        owner = np.repeat(
            np.arange(locations.GetNumberOfCells()), np.diff(as_numpy(locations.GetOffsetsArray()))
        )
        wanted = np.isin(owner, cells)
        face = as_numpy(locations.GetConnectivityArray())[wanted]
        offsets, ids = as_numpy(faces.GetOffsetsArray()), as_numpy(faces.GetConnectivityArray())
        return _by_size(ids, offsets[face], offsets[face + 1] - offsets[face], owner[wanted])
    if not grid.GetFaces():
        return []
    # Before VTK 9.4: one stream, with a count before each cell's faces and before each face's points.
    ids = as_numpy(grid.GetFaces())
    stream, rows = ids.tolist(), []
    for cell, at in zip(cells.tolist(), as_numpy(grid.GetFaceLocations())[cells].tolist(), strict=True):
        for _ in range(stream[at]):
            rows.append((at + 2, stream[at + 1], cell))
            at += stream[at + 1] + 1
    return _by_size(ids, *np.array(rows, np.int64).reshape(-1, 3).T)


def hull_faces(points: np.ndarray, cells: np.ndarray, source: np.ndarray) -> list[Cells]:
    """The faces of each row's convex hull, whole, so that they are cut as their neighbours cut them."""
    from scipy.spatial import ConvexHull, QhullError

    faces, owners = [], []
    for ids, owner in zip(cells, source, strict=True):
        corners = points[ids] - points[ids].mean(axis=0)
        try:
            planes = ConvexHull(corners).equations
        except (QhullError, ValueError):
            # A flat set has no hull. One face stands for it, to be dropped with the other flat cells.
            faces.append(np.resize(ids, 3))
            owners.append(owner)
            continue
        on_plane = np.abs(planes[:, :3] @ corners.T + planes[:, 3:]) < 1e-6 * np.abs(corners).max()
        for plane in np.unique(first_alike(on_plane)):
            spokes = corners[on_plane[plane]] - corners[on_plane[plane]].mean(axis=0)
            angles = np.arctan2(spokes @ np.cross(planes[plane, :3], spokes[0]), spokes @ spokes[0])
            faces.append(ids[on_plane[plane]][np.argsort(angles)])
            owners.append(owner)
    sizes = np.array([len(face) for face in faces])
    return _by_size(np.concatenate(faces), np.cumsum(sizes) - sizes, sizes, np.array(owners))


def wound_alike(triangles: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Turn triangles over until all of one solid are wound the same way round, which VTK does not demand."""
    count = len(triangles)
    tail, head = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    mate = first_alike(np.column_stack([np.minimum(tail, head), np.maximum(tail, head), owner.repeat(3)]))
    edge = np.flatnonzero((mate != np.arange(len(mate))) & (np.bincount(mate)[mate] == 2))
    clash = tail[edge] == tail[mate[edge]]
    # Triangle t as it is, and turned over, are the nodes t and count + t. Edges join those that agree.
    one, other = edge // 3, mate[edge] // 3
    label = components(
        2 * count, np.r_[one, one + count], np.r_[other + count * clash, other + count * ~clash]
    )
    return np.where((label[:count] > label[count:])[:, None], triangles[:, ::-1], triangles)


def _by_size(ids: np.ndarray, starts: np.ndarray, sizes: np.ndarray, owner: np.ndarray) -> list[Cells]:
    ids = ids.astype(np.int64, copy=False)
    return [
        Cells(POLYHEDRON_FACE, rows_at(ids, starts[rows], sizes[rows[0]]), owner[rows])
        for rows in groups_of(sizes)
        if sizes[rows[0]] >= 3
    ]
