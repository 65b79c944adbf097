"""Hashing and spatial search on whole arrays."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pvtumour.mesh.intake.geometry import batches

_PAIRS_AT_ONCE = 1 << 20
# A search gives up after so many pairs tried, or found: a fixed number, and more for each point and box.
_MOST_TRIED, _MOST_FOUND = (2e8, 500), (2e6, 50)


class Overcrowded(ValueError):
    """A search would take quadratic time."""

    def __init__(self) -> None:
        super().__init__(
            "A great many of the mesh's cells lie across one another, or are very long and thin."
        )


def scramble(numbers: np.ndarray) -> np.ndarray:
    """Integers mapped one to one to random-looking uint64 (SplitMix64), so that a sum identifies a set."""
    mixed = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return mixed ^ mixed >> np.uint64(31)


def positions_in(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where the scrambled keys are among the wanted ones, which are sorted."""
    if not len(wanted):
        return np.empty(0, np.int64)
    # A table of the low bits rules out most keys, far faster than a binary search does.
    mask = np.uint64((1 << min(26, (16 * len(wanted)).bit_length())) - 1)
    table = np.zeros(int(mask) + 1, bool)
    table[(wanted & mask).view(np.int64)] = True
    flagged = np.empty(len(keys), bool)
    for batch in batches(len(keys), 1 << 16):
        flagged[batch] = table.take((keys[batch] & mask).view(np.int64))
    likely = np.flatnonzero(flagged)
    return likely[wanted.take(np.searchsorted(wanted, keys[likely]), mode="clip") == keys[likely]]


def repeated(keys: np.ndarray) -> np.ndarray:
    """The positions of the scrambled keys that occur more than once."""
    ordered = np.sort(keys)
    return positions_in(keys, ordered[1:][ordered[1:] == ordered[:-1]])


def unrepeated(keys: np.ndarray) -> np.ndarray:
    """The positions of the scrambled keys that occur once only."""
    ordered = np.sort(keys)
    differs = np.ones(len(keys) + 1, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=differs[1:-1])
    ordered = ordered[differs[1:] & differs[:-1]]
    return positions_in(keys, ordered)


def first_alike(rows: np.ndarray) -> np.ndarray:
    """For each row, the position of the first row that equals it."""
    order = np.lexsort(rows.T)
    ordered = rows[order]
    starts = np.ones(len(rows), bool)
    starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    first = np.empty_like(order)
    first[order] = order[starts][np.cumsum(starts) - 1]
    return first


def components(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Label the connected components of the graph with these edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def bin_keys(bins: np.ndarray) -> np.ndarray:
    """A hash of each column of three integers."""
    return scramble(bins[0] + 0x2545F4914F6CDD1D * bins[1] + 0x5851F42D4C957F2D * bins[2])


def points_in_boxes(
    points: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (point, box) with the point in the box.

    Boxes of like size go into one uniform grid, so that a graded mesh costs little more than an even one.
    """
    found = [np.empty((2, 0), np.int64)]
    may_try, may_find = (n + each * (len(points) + len(lower)) for n, each in (_MOST_TRIED, _MOST_FOUND))
    if len(points) and len(lower):
        origin = lower.min(axis=0)
        points, lower, upper = (np.ascontiguousarray((each - origin).T) for each in (points, lower, upper))
        inside = np.flatnonzero(((points >= 0) & (points <= upper.max(axis=1)[:, None])).all(axis=0))
        sizes = np.maximum((upper - lower).max(axis=0), 1e-15 * upper.max() + 1e-200)
        levels = np.floor(np.log2(sizes / sizes.min()))
        for level in np.unique(levels):
            boxes = np.flatnonzero(levels == level)
            width = 1.001 * sizes[boxes].max()
            low, high, at = (
                (each / width).astype(np.int64)
                for each in (lower[:, boxes], upper[:, boxes], points[:, inside])
            )
            corners = [low + np.array(step)[:, None] for step in product((0, 1), repeat=3)]
            reached = [np.flatnonzero((corner <= high).all(axis=0)) for corner in corners]
            box_keys = bin_keys(np.hstack([c[:, rows] for c, rows in zip(corners, reached, strict=True)]))
            box_of_key = boxes[np.concatenate(reached)]
            for point, key in _equal_keys(bin_keys(at), box_keys):
                point, box = inside[point], box_of_key[key]
                for x, below, above in zip(points, lower, upper, strict=True):
                    within = (below[box] <= x[point]) & (x[point] <= above[box])
                    point, box = point[within], box[within]
                found.append(np.array([point, box]))
                may_try, may_find = may_try - len(key), may_find - len(point)
                if min(may_try, may_find) < 0:
                    raise Overcrowded
    point, box = np.hstack(found)
    return point, box


def _equal_keys(left: np.ndarray, right: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs of positions that hold equal keys, in batches of bounded size."""
    right_order = np.argsort(right)
    right = right[right_order]
    matched = positions_in(left, right)
    start = np.searchsorted(right, left[matched])
    counts = np.searchsorted(right, left[matched], side="right") - start
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
    for batch in np.split(np.arange(len(matched)), cuts):
        count = counts[batch]
        offsets = np.arange(count.sum()) + np.repeat(start[batch] - (np.cumsum(count) - count), count)
        yield matched[batch].repeat(count), right_order[offsets]
