"""Where the sphere widget starts: on the input, at the place of the automatic seed."""

import numpy as np
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkDataSet

from pvtumour.algorithms.blocks import blocks_of
from pvtumour.algorithms.team import Team
from pvtumour.mesh.intake.arrays import as_numpy
from pvtumour.mesh.organ.images import VoxelImage, images_in

_MOST_VOXELS = 1_000_000  # that are looked at


def first_seed(data: vtkDataObject | None, team: Team) -> list[float]:
    """Its centre and its radius, or nothing for an input without extent. All ranks must call this."""
    with team.together():
        regions = [_Region(block) for _, block in blocks_of(data) if block.IsA("vtkDataSet")]
    corners = _gathered(team, [corner for region in regions for corner in region.corners()])
    side = np.ptp(corners, axis=0).max() if len(corners) else 0
    if not 0 < side < np.inf:
        return []
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    slack = 1e-6 * side
    if not any(team.all_gather(any(region.holds(centre, slack) for region in regions))):
        nearest = [_nearest(region.points, centre, slack) for region in regions]
        centre = _nearest(_gathered(team, nearest), centre, slack)
    return [*centre.tolist(), float(side / 10)]


class _Region:
    """A block or, if that is a mask, its inside."""

    def __init__(self, block: vtkDataSet) -> None:
        self._block = block
        self._mask = _mask_in(block)
        if self._mask is not None:
            inside = np.flatnonzero(np.nan_to_num(self._mask.values))
            self.points = self._mask.voxels.centres(inside[:: len(inside) // _MOST_VOXELS + 1])
        elif block.IsA("vtkPointSet"):
            self.points = as_numpy(block.GetPoints().GetData()).astype(float)
        else:
            self.points = np.reshape(block.GetBounds(), (3, 2)).T

    def corners(self) -> list[np.ndarray]:
        return [self.points.min(axis=0), self.points.max(axis=0)]

    def holds(self, point: np.ndarray, slack: float) -> bool:
        if self._mask is not None:
            return bool(self._mask.at(point[None])[0])
        weights = [0.0] * self._block.GetMaxCellSize()
        return self._block.FindCell(point, None, -1, slack**2, reference(0), [0.0] * 3, weights) >= 0


def _mask_in(block: vtkDataSet) -> VoxelImage | None:
    images = images_in(block, solid=True) if block.IsA("vtkImageData") else {}
    image = next(iter(images.values()), None)
    if not (isinstance(image, VoxelImage) and image.is_labels):
        return None
    values = np.nan_to_num(image.values)
    return image if values.any() and not values[0] else None


def _gathered(team: Team, points: list[np.ndarray]) -> np.ndarray:
    everyones = team.all_gather([point.tolist() for point in points])
    return np.array([point for of_rank in everyones for point in of_rank])


def _nearest(points: np.ndarray, centre: np.ndarray, slack: float) -> np.ndarray:
    """Among equals the uppermost, which the default camera sees."""
    distances = np.linalg.norm(points - centre, axis=1)
    tied = points[distances <= distances.min() + slack]
    return tied[np.lexsort(tied.T)[-1]]
