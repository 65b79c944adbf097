"""Find the simplices that are flat or repeated."""

import numpy as np

from pvtumour.mesh.intake.geometry import batches, content, corners_of, dot, longest_edge
from pvtumour.mesh.intake.search import first_alike, repeated, scramble

# Heights as a share of the longest edge: below the first a simplex is flat, and below the second it is
# flat if its height could come from the rounding of its coordinates alone.
_FLAT, _THIN = 1e-10, 1e-5


def find_flat(xyz: np.ndarray, cells: np.ndarray, rounding: float) -> np.ndarray:
    """The positions of the simplices that have no extent in one of their directions."""
    dimension, suspects = cells.shape[1] - 1, [np.empty(0, np.int64)]
    for batch in batches(len(cells), 8192):
        corners = corners_of(xyz, cells[batch])
        # No edge is longer than twice the longest from the first corner.
        bound = 2 * np.sqrt(
            np.max([dot(edge, edge) for edge in (c - corners[0] for c in corners[1:])], axis=0)
        )
        suspects.append(batch.start + np.flatnonzero(np.abs(content(corners)) <= _THIN * bound**dimension))
    rows = np.concatenate(suspects)
    corners = corners_of(xyz, cells[rows])
    base = np.max([content(corners[:i] + corners[i + 1 :]) for i in range(dimension + 1)], axis=0)
    edge = longest_edge(corners)
    least_height = np.clip(rounding / 4, _FLAT * edge, _THIN * edge)
    # A needle's faces are flat too, and its height above them is all rounding.
    needle = (dimension == 3) & (base < least_height * edge)
    return rows[needle | (np.abs(content(corners)) <= least_height * base)]


def find_repeats(cells: np.ndarray, point_count: int) -> np.ndarray:
    """The positions of the simplices that have the same corners as an earlier one."""
    labels = scramble(np.arange(point_count))
    rows = repeated(np.concatenate([sum(labels[c] for c in cells[batch].T) for batch in batches(len(cells))]))
    return rows[first_alike(np.sort(cells[rows], axis=1)) != np.arange(len(rows))]
