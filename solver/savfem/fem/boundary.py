"""The boundary of a mesh: the ends of a curve, the rim of a surface or the skin of a solid."""

from collections import Counter

import numpy as np

from savfem._kernels.threads import split
from savfem.fem.element import Lagrange
from savfem.fem.mesh import Mesh
from savfem.fem.radial import sphere_area
from savfem.fem.space import Space


class Boundary:
    """The facets that belong to one cell only, as cells of one dimension less.

    `cells` (facets, nodes of a facet) is in the space's numbering, and `owners` gives each facet's cell.
    A facet between two ranks is not on the boundary, and all ranks must make it together.
    """

    def __init__(self, space: Space) -> None:
        dimension = space.element.dimension
        self.element = Lagrange(dimension - 1, space.element.degree)
        sides = np.array([space.element.facet(vertex) for vertex in range(dimension + 1)])
        corners = np.sort(space.cells[:, sides[:, :dimension]].reshape(-1, dimension), axis=1)
        single = _occurring_once(corners)
        if space.is_radial:  # the centre is inside
            single = single[space.points[corners[single, 0], 0] > 0]
        if space.sharing is not None:
            numbers = space.sharing.numbers
            is_shared = space.summed(np.ones(space.size)) > 1
            doubtful = np.flatnonzero(is_shared[corners[single]].all(axis=1))
            mine = [tuple(facet) for facet in np.sort(numbers[corners[single[doubtful]]], axis=1).tolist()]
            counts = Counter(facet for of_rank in space.ranks.all_gather(mine) for facet in of_rank)
            single = np.delete(single, doubtful[np.array([counts[facet] > 1 for facet in mine], bool)])
        self.owners, side = np.divmod(single, dimension + 1)
        self.cells = np.ascontiguousarray(space.cells[self.owners[:, None], sides[side]])
        self.measures = Mesh(space.geometry()[0], self.cells[:, :dimension]).measures()
        if space.is_radial:
            self.measures = sphere_area(space.points[self.cells[:, 0], 0])
        self.slots = space.slots_of(self.cells)
        self.cell_bands = split(len(self.cells), 0)  # too few for threads


def _occurring_once(rows: np.ndarray) -> np.ndarray:
    """The indices of the rows that no other row equals, in order."""
    order = np.lexsort(rows.T)
    differs = np.ones(len(rows) + 1, bool)
    differs[1:-1] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    return np.sort(order[differs[:-1] & differs[1:]])
