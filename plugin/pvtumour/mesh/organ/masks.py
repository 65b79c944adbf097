"""A region given by the voxels that belong to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pvtumour.mesh.organ.voxels import Voxels


@dataclass(frozen=True, eq=False)
class Mask:
    voxels: Voxels
    inside: np.ndarray  # booleans of the voxels' shape, not all false
    axes: list[int]  # those that the region spans: two for a picture

    @property
    def measure(self) -> float:
        return np.count_nonzero(self.inside) * self.voxels.measure(self.axes)

    def cropped(self) -> "Mask":
        """The same region, in the smallest box of voxels."""
        (box,) = scipy.ndimage.find_objects(self.inside.view(np.uint8))
        inside = np.ascontiguousarray(self.inside[box])
        origin = self.voxels.world(np.array([side.start for side in box]))
        return Mask(Voxels(inside.shape, origin, self.voxels.steps), inside, self.axes)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """For each point, the flat number of the nearest voxel of the region."""
        shape = np.array(self.voxels.shape)
        indices = np.floor(self.voxels.indices(points) + 0.5).clip(0, shape - 1).astype(np.int64)
        numbers = np.ravel_multi_index(tuple(indices.T), self.voxels.shape)
        outside = ~self.inside.ravel()[numbers]
        if outside.any():
            distinct, which = np.unique(numbers[outside], return_inverse=True)
            rim, tree = self._rim
            numbers[outside] = rim[tree.query(self.voxels.centres(distinct))[1]][which]
        return numbers

    def pull_in(self, points: np.ndarray) -> np.ndarray:
        """The points, with those outside the region moved to the centre of its nearest voxel."""
        numbers = self.voxels.numbers(points)
        outside = (numbers < 0) | ~self.inside.ravel()[numbers]
        points = points.copy(order="K")
        points[outside] = self.voxels.centres(self.nearest(points[outside]))
        return points

    @cached_property
    def _rim(self) -> tuple[np.ndarray, "scipy.spatial.KDTree"]:
        rim = np.flatnonzero(self.inside & ~scipy.ndimage.binary_erosion(self.inside, border_value=1))
        return rim, scipy.spatial.KDTree(self.voxels.centres(rim))
