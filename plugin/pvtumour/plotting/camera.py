"""From where to look at a mesh."""

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

from pvtumour.plotting.labels import tumour_level

OBLIQUE = np.array([0.35, -1.0, 0.55])
_SAMPLED_POINTS = 150


def principal_axes(points: np.ndarray) -> tuple[int, np.ndarray]:
    """How many dimensions the points span, and three directions (the rows) from widest to narrowest."""
    variances, directions = np.linalg.eigh(np.cov(np.asarray(points).T))
    return int((variances > 1e-8 * variances[-1]).sum()), directions.T[::-1]


def tumour_centre(frame: pv.DataSet) -> np.ndarray:
    """The centre of the tumour or, if that lies in healthy tissue, of its largest part."""
    points, weights = np.asarray(frame.points), np.maximum(frame.point_data["u"] - tumour_level(frame), 0)
    if not weights.any():
        return points.mean(axis=0)
    centre = np.average(points, axis=0, weights=weights)
    if weights[np.linalg.norm(points - centre, axis=1).argmin()] > 0:
        return centre
    largest = frame.extract_points(weights > 0).extract_largest()
    return np.asarray(largest.cell_centers().points, float).mean(axis=0)


def facing_tumour(surface: pv.PolyData) -> np.ndarray:
    """The direction from which most of the tumour on a surface with normals is seen."""
    inside = np.flatnonzero(surface.point_data["u"] > tumour_level(surface))
    if not len(inside):
        return OBLIQUE
    # Sorted by position, so that the view does not depend on how the points are numbered.
    inside = inside[np.lexsort(surface.points[inside].T)]
    inside = np.random.default_rng(0).permutation(inside)[:_SAMPLED_POINTS]
    points, normals = np.asarray(surface.points[inside]), np.asarray(surface.point_data["Normals"][inside])
    size, locator = surface.length, vtkStaticCellLocator()
    locator.SetDataSet(surface)
    locator.BuildLocator()
    unused = reference(0.0), [0.0] * 3, [0.0] * 3, reference(0)

    def area_seen(direction: np.ndarray) -> float:
        rays = zip(points + 1e-3 * size * direction, points + size * direction, strict=True)
        clear = [not locator.IntersectWithLine(start, end, 0.0, *unused) for start, end in rays]
        return float(np.abs(normals[clear] @ direction).sum())

    def score(direction: np.ndarray) -> float:
        """An open surface looks alike from both sides: prefer the outside, then the usual view."""
        outwards = (points.mean(axis=0) - surface.center) / size
        return area_seen(direction) * (1 + direction @ (0.2 * outwards + 0.02 * OBLIQUE))

    return max(np.asarray(pv.Icosphere(nsub=2).points, dtype=float), key=score)
