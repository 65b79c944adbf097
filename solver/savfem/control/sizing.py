"""Which cells to refine and which to merge, so that the fewest cells meet a tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from savfem._kernels.bisection import DEEPEST, spread_sizes
from savfem.fem.estimate import squared_errors
from savfem.fem.space import Space

AIM = 0.6  # a new mesh has this share of the allowed error
# Cells stay fine this many interface widths beyond where they need to, by dimension. That saves remeshing.
MARGIN = {1: 4.0, 2: 1.5, 3: 0.4}
SLOPE = 0.5  # further out, the size grows by this share of the distance
LOOSEST = 0.04  # of all tolerances. Beyond it, a front sticks to the mesh.
# A tail counts down to this value, and a new mesh follows it down to that. Coarse cells would ripple.
TAIL, TAIL_AHEAD = 1e-8, 1e-10
ROUNDING = 1.5  # bisection may leave a cell this much larger than was asked for
MOST_HALVINGS = 2  # of a cell's size in one remeshing, and as many doublings


@dataclass(frozen=True)
class Sizing:
    """`tolerance` bounds the estimated L² error of the fields, relative to how much the tumour varies.

    `width` is that of an interface, in model lengths. `columns` are those of the fields, the tumour's first.
    Where only the tumour's mass and volume count, `mass_error` may loosen the tolerance: see `loosened`.
    A front that its faint tail pulls along needs cells of at most `tail_size` there, though no norm sees it.
    """

    tolerance: float
    width: float
    columns: tuple[int, ...]
    mass_error: float = 0.0
    tail_size: float = math.inf

    def loosened(self, sensitivity: float) -> "Sizing":
        """As far as the mesh adds at most `mass_error` while the tumour grows e-fold: see `audit`."""
        return replace(self, tolerance=max(self.tolerance, min(self.mass_error / sensitivity, LOOSEST)))

    def smallest(self, degree: int) -> float:
        """Cells of this size resolve an interface with room to spare. A jump would be refined for ever."""
        return 0.5 * degree * self.width * self.tolerance ** (1 / (degree + 1))

    def errors(self, space: Space, fields: np.ndarray) -> np.ndarray:
        """Each cell's share of the squared error, where the allowed total is 1."""
        variations = np.array([_variation(space, fields[:, column]) for column in self.columns])
        # A field that varies more than the tumour is held to the same relative error.
        scales = np.maximum(variations, max(variations[0], 1e-6 * variations.max())) * self.tolerance**2
        if not scales.any():
            return np.zeros(len(space.cells))
        return (squared_errors(space, fields, self.columns) / scales[:, None]).sum(axis=0)

    def is_too_coarse(self, space: Space, errors: np.ndarray) -> bool:
        return bool(errors[space.sizes > self.smallest(space.element.degree)].sum() > 1)

    def misses_tail(self, space: Space, fields: np.ndarray) -> bool:
        is_large = space.sizes > ROUNDING * self.tail_size
        return bool(is_large.any() and (is_large & _in_tail(space, fields, TAIL)).any())

    def wanted_levels(self, space: Space, errors: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """For each cell of the space's forest."""
        d = space.element.dimension
        q = space.element.degree
        # Cut into k parts, a cell keeps k^−p of its squared error. The fewest parts have equal errors.
        p = 2 * (q + 1) / d
        smallest = self.smallest(q)
        errors = np.minimum(errors, (space.sizes / smallest) ** (d * (p + 1)) / len(errors))
        parts = errors ** (1 / (p + 1))
        parts *= (parts.sum() / AIM**2) ** (1 / p)
        order = space.cell_numbers
        now = space.sizes[order]
        sizes = np.maximum(now / np.maximum(parts[order] ** (1 / d), 0.5**MOST_HALVINGS), smallest)

        if self.tail_size < math.inf:
            in_tail = _in_tail(space, fields, TAIL_AHEAD)[order]
            sizes[in_tail] = np.minimum(sizes[in_tail], self.tail_size)
        return graded_levels(space, sizes, MARGIN[d] * self.width)


def graded_levels(space: Space, sizes: np.ndarray, margin: float) -> np.ndarray:
    """Those that give the cells of the space's forest these sizes, and keep them for a margin around."""
    assert space.forest
    mesh = space.nodes.mesh
    d = mesh.dimension
    nearest = np.full(len(mesh.points), 1e30)
    for corner in mesh.cells.T:
        np.minimum.at(nearest, corner, sizes)
    cones = nearest.copy()
    cells = np.ascontiguousarray(mesh.cells, np.int32)  # another type would be compiled anew
    spread_sizes(mesh.points, cells, SLOPE, cones, nearest)
    spread = np.log2(np.maximum(nearest, cones - SLOPE * margin))[mesh.cells].mean(axis=1)
    now = space.sizes[space.cell_numbers]
    more = np.minimum(np.round(d * (np.log2(now) - spread)), d * MOST_HALVINGS)
    return np.clip(space.forest.levels + more, 0, DEEPEST - 2 * d).astype(np.uint8)


def _in_tail(space: Space, fields: np.ndarray, least: float) -> np.ndarray:
    """The cells in which the tumour is above that value, and falls off by a tenth or more."""
    u = np.abs(fields[:, 0])[space.cells]
    largest = u.max(axis=1)
    falls = largest - u.min(axis=1) > 0.1 * largest
    return falls & (largest > least)


def _variation(space: Space, values: np.ndarray) -> float:
    """The squared norm without the mean, which would hide a small pattern; but not 0 for a uniform field."""
    square = space.dot(space.lumped_mass, values * values)
    return max(square - space.dot(space.lumped_mass, values) ** 2 / space.measure, 1e-6 * square)
