"""The inside of a closed surface."""

from itertools import product

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkPolyData

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.intake.arrays import as_numpy
from pvtumour.mesh.organ.masks import Mask
from pvtumour.mesh.organ.voxels import Voxels

# Voxels along each side of the surface's box: four to a cell, within these limits.
_FEWEST, _MOST = 128, 400
# Unit vectors all around, askew so that they meet no edge of a regular mesh.
_ASKEW = np.linalg.qr(np.sqrt([[97, 2, 3], [5, 89, 7], [11, 13, 83]]))[0]
_RAYS = np.vstack([_ASKEW, -_ASKEW, np.array(list(product((-1, 1), repeat=3))) @ _ASKEW / np.sqrt(3)])


def open_edges(surface: Domain) -> np.ndarray:
    """(E, 2): the edges at which a surface ends, which an odd number of its triangles share."""
    ends = np.sort(surface.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1).astype(np.int64)
    keys, counts = np.unique(ends[:, 0] * len(surface.points) + ends[:, 1], return_counts=True)
    return np.column_stack(np.divmod(keys[counts % 2 == 1], len(surface.points)))


def is_closed(domain: Domain) -> bool:
    return domain.cells.shape[1] == 3 and len(domain.cells) > 0 and not len(open_edges(domain))


def crossings(surface: Domain, point: np.ndarray) -> tuple[np.ndarray, float]:
    """How many triangles each of some rays from the point crosses, and the distance to the nearest crossing.

    All counts are odd within a closed surface. Those of a surface's pieces add up.
    """
    a, b, c = (surface.points[corner] - point for corner in surface.cells.T)
    volumes = (a * np.cross(b, c)).sum(axis=1)
    sides = np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)]) * np.sign(volumes)[:, None]
    counts, nearest = [], np.inf
    for ray in _RAYS:
        weights = (sides * ray).sum(axis=2)  # proportional to the crossing's barycentric coordinates
        hit = (weights > 0).all(axis=0)
        counts.append(np.count_nonzero(hit))
        nearest = min(nearest, (np.abs(volumes[hit]) / weights[:, hit].sum(axis=0)).min(initial=np.inf))
    return np.array(counts), nearest


def inside_of(surface: Domain, cell_size: float = np.inf) -> Mask:
    """What a closed surface encloses. A surface within another bounds a cavity, however either faces."""
    from vtkmodules.vtkImagingStencil import vtkImageStencilToImage, vtkPolyDataToImageStencil

    low, sides = surface.points.min(axis=0), np.ptp(surface.points, axis=0)
    if not sides.all():
        raise ValueError("The closed surface is flat, and encloses nothing.")
    counts = np.ceil(4 * sides / cell_size).clip(_FEWEST, _MOST).astype(int)
    spacing = sides / counts
    # In units of voxels, for VTK's tolerances.
    grid = Domain((surface.points - low) / spacing - 0.5, surface.cells).to_grid()
    triangles = vtkPolyData()
    triangles.SetPoints(grid.GetPoints())
    triangles.SetPolys(grid.GetCells())
    stencil, image = vtkPolyDataToImageStencil(), vtkImageStencilToImage()
    stencil.SetInputData(triangles)
    stencil.SetOutputWholeExtent([end for count in counts for end in (0, count - 1)])
    image.SetInputConnection(stencil.GetOutputPort())
    image.SetOutputScalarTypeToUnsignedChar()
    image.Update()
    inside = as_numpy(image.GetOutput().GetPointData().GetScalars()).reshape(counts[::-1]) > 0
    if not inside.any():
        raise ValueError("The closed surface is flat, and encloses nothing.")
    return Mask(Voxels(inside.shape, low + spacing / 2, np.diag(spacing)[::-1]), inside, [0, 1, 2])
