"""Find the points that coincide.

Two points coincide if they are equal, or if they are near by two measures at once: within `reach`, which
covers the rounding of a file format, and within a hundredth of the shortest edge at either. The second
keeps the finest cells of a graded mesh, however small they are beside the whole.
"""

from typing import NamedTuple

import numpy as np

from pvtumour.mesh.intake.search import bin_keys, components, first_alike, points_in_boxes, repeated
from pvtumour.mesh.intake.shapes import Cells

_OF_EXTENT, _OF_EDGE = 1e-6, 1e-2


class Tolerance(NamedTuple):
    """`rounding` is the error of a stored coordinate, and `reach` the farthest that twins can be apart."""

    rounding: float
    reach: float

    @classmethod
    def of(cls, points: np.ndarray, precision: float) -> "Tolerance":
        rounding = 4 * precision * float(np.abs(points).max())
        return cls(rounding, rounding + _OF_EXTENT * max(float(np.ptp(axis)) for axis in points.T))


def find_twins(
    points: np.ndarray, used: np.ndarray, groups: list[Cells], tolerance: Tolerance
) -> np.ndarray | None:
    """For each point the first one that coincides with it, or None if no used points coincide."""
    crowded = used[_crowded(points[used], tolerance.reach)]
    if not len(crowded):
        return None
    twin = np.arange(len(points))
    twin[crowded] = crowded[first_alike(points[crowded])]
    crowded = crowded[twin[crowded] == crowded]
    crowded = crowded[_crowded(points[crowded], tolerance.reach)]

    if len(crowded):
        edge = _shortest_edges(points, twin, crowded, groups, tolerance.rounding)
        at, radius = points[crowded], np.minimum(_OF_EDGE * edge, tolerance.reach)
        one, other = points_in_boxes(at, at - radius[:, None], at + radius[:, None])
        near = np.linalg.norm(at[one] - at[other], axis=1) <= np.minimum(radius[one], radius[other])
        label = components(len(crowded), one[near], other[near])
        leader = np.arange(len(points))
        leader[crowded] = crowded[np.unique(label, return_index=True)[1][label]]
        twin = leader[twin]
    return None if np.array_equal(twin, np.arange(len(points))) else twin


def fill_gaps(point_data: dict[str, np.ndarray], twin: np.ndarray) -> None:
    """Where blocks meet, prefer a value to the NaN of a block that lacks the array."""
    later = np.flatnonzero(twin != np.arange(len(twin)))
    for values in point_data.values():
        if values.dtype.kind == "f":
            gap = np.isnan(values.reshape(len(values), -1)[:, 0])
            donors = later[gap[twin[later]] & ~gap[later]]
            values[twin[donors]] = values[donors]


def _crowded(points: np.ndarray, reach: float) -> np.ndarray:
    """The positions of all points that have another within reach, and of few others.

    Of four grids of width 4 reach, each shifted by reach along the diagonal from the last, at most three
    separate such a pair: one for each axis.
    """
    if not len(points) or reach == 0:
        return np.arange(len(points))
    steps = np.array([(axis - axis.min()) / reach for axis in points.T]).astype(np.int64)
    crowded = np.zeros(len(points), bool)
    for shift in range(4):
        crowded[repeated(bin_keys(steps + shift >> 2))] = True
    return np.flatnonzero(crowded)


def _shortest_edges(
    points: np.ndarray, twin: np.ndarray, wanted: np.ndarray, groups: list[Cells], rounding: float
) -> np.ndarray:
    """The distance from each wanted point to the nearest other corner of its cells, rounding apart."""
    is_wanted, shortest = np.zeros(len(points), bool), np.full(len(points), np.inf)
    is_wanted[wanted] = True
    for group in groups:
        cells = twin[group.nodes]
        row, column = np.nonzero(is_wanted[cells])
        here, size = cells[row, column], cells.shape[1]
        for step in {step % size for step in range(-6, 7)} - {0}:
            length = np.linalg.norm(points[here] - points[cells[row, (column + step) % size]], axis=1)
            np.minimum.at(shortest, here, np.where(length > rounding, length, np.inf))
    return np.nan_to_num(shortest[wanted], posinf=0.0)
