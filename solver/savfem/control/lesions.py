"""The mesh for a tumour with a sharp edge: even cells in each lesion, which grow with it."""

from dataclasses import dataclass

import numpy as np

from savfem.control.sizing import ROUNDING, graded_levels
from savfem.fem.space import Space
from savfem.stepping.hele_shaw import Lesions

# By dimension: the cells along a lesion's radius, and the most that its nutrient may ask for.
USUAL_CELLS = {1: 100, 2: 24, 3: 8}
MOST_CELLS = {1: 5000, 2: 200, 3: 30}
CELLS_IN_DEPTH = {1: 20, 2: 4, 3: 2}  # across the depth to which nutrient reaches
MARGIN = 0.3  # in radii, around a lesion. It saves remeshing.


@dataclass(frozen=True)
class LesionSizing:
    """A lesion that is smaller than `least_radius` gets no finer cells than one of that size."""

    least_radius: float
    nutrient_depth: float | None

    def cell_size(self, radius: np.ndarray | float, dimension: int) -> np.ndarray:
        radius = np.maximum(radius, self.least_radius)
        for_nutrient = (self.nutrient_depth or np.inf) / CELLS_IN_DEPTH[dimension]
        return np.clip(for_nutrient, radius / MOST_CELLS[dimension], radius / USUAL_CELLS[dimension])

    def wanted_levels(self, space: Space, u: np.ndarray, slack: float = ROUNDING) -> np.ndarray | None:
        """For each cell of the space's forest. None unless one at the tumour is `slack` times too large."""
        if not u.any():
            return None
        nodes, labels, radii = Lesions.of(space, u)
        sizes = np.full(space.size, np.inf)
        sizes[nodes] = self.cell_size(radii, space.element.dimension)[labels]
        if (space.kept(_largest_cells) <= slack * sizes).all():
            return None
        in_cells = sizes[space.cells].min(axis=1)[space.cell_numbers]
        return graded_levels(space, in_cells, MARGIN * radii.max())


def _largest_cells(space: Space) -> np.ndarray:
    """The size of the largest around each node."""
    largest = np.zeros(space.size)
    for corner in space.cells.T:
        np.maximum.at(largest, corner, space.sizes)
    return largest
