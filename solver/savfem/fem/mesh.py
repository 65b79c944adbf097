"""Meshes of intervals, triangles or tetrahedra."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

FLATNESS = 1e-5  # of a plane domain, relative to its size: coordinates may be in single precision


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points (N, 3) and conforming simplices (K, d + 1), in either orientation."""

    points: np.ndarray
    cells: np.ndarray

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    def edges(self, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(K, d, 3): the vectors from each cell's first vertex to the others."""
        corners = self.points[self.cells[cells]]
        return corners[:, 1:] - corners[:, :1]

    def measures(self) -> np.ndarray:
        """Each cell's length, area or volume. A point counts as 1."""
        if self.dimension == 0:
            return np.ones(len(self.cells))
        edges = self.edges()
        spanned = edges[:, 0] if self.dimension == 1 else np.cross(edges[:, 0], edges[:, 1])
        if self.dimension == 3:
            return np.abs(np.einsum("ck,ck->c", spanned, edges[:, 2])) / 6
        return np.linalg.norm(spanned, axis=1) / math.factorial(self.dimension)


def spanning_axes(points: np.ndarray, dimension: int) -> np.ndarray | None:
    """(dimension, 3): orthonormal directions that span a solid, or a plane that lies in any way.

    None for a curve or a curved surface.
    """
    if dimension == 3:
        return np.eye(3)
    centred = points - points.mean(axis=0)
    directions = np.linalg.eigh(np.einsum("na,nb->ab", centred, centred))[1].T
    thickness = np.ptp(np.einsum("nk,k->n", centred, directions[0]))
    if dimension == 1 or thickness > FLATNESS * np.ptp(points, axis=0).max():
        return None
    is_spanned = np.ptp(points, axis=0) > 0
    return np.eye(3)[is_spanned] if is_spanned.sum() == 2 else directions[1:]


def box(dimension: int, half_side: float, resolution: int, layers: range | None = None) -> Mesh:
    """The cube [−half_side, half_side]ᵈ, each of its small cubes cut around the main diagonal.

    `layers` keeps only those layers of cubes along the last axis.
    """
    layers = range(resolution) if layers is None else layers
    ticks = np.linspace(-half_side, half_side, resolution + 1)
    axes = [ticks] * (dimension - 1) + [ticks[layers.start : layers.stop + 1 if layers else 0]]
    grids = np.meshgrid(*axes[::-1], indexing="ij")
    points = np.zeros((grids[0].size, 3))
    points[:, :dimension] = np.column_stack([grid.ravel() for grid in grids[::-1]])

    lowest_corners = np.arange(len(points)).reshape(grids[0].shape)[(slice(-1),) * dimension].ravel()
    simplices = []
    for order in permutations(range(dimension)):
        path = np.cumsum([0, *((resolution + 1) ** axis for axis in order)])
        if np.linalg.det(np.eye(dimension)[list(order)]) < 0:
            path[-2:] = path[-1], path[-2]
        simplices.append(path)
    cells = lowest_corners.astype(np.int32)[:, None, None] + np.array(simplices, np.int32)
    return Mesh(points, cells.reshape(-1, dimension + 1))
