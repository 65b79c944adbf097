"""Vector algebra on many small cells at once.

Vectors have their three components on the first axis, where NumPy is several times faster than on the last.
"""

from collections.abc import Iterator

import numpy as np


def batches(count: int, size: int = 16384) -> Iterator[slice]:
    """Slices short enough for their temporary arrays to stay in the cache."""
    return (slice(start, start + size) for start in range(0, count, size))


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def corners_of(xyz: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
    """The position of each column of cells, given the points' coordinates with shape (3, N)."""
    return [xyz.take(column, axis=1) for column in cells.T]


def content(corners: list[np.ndarray]) -> np.ndarray:
    """d! times the measure of each simplex: signed for tetrahedra, and 1 for a point."""
    edges = [corner - corners[0] for corner in corners[1:]]
    if len(edges) == 3:
        return dot(cross(edges[0], edges[1]), edges[2])
    if len(edges) == 2:
        return norm(cross(*edges))
    return norm(edges[0]) if edges else np.ones(corners[0].shape[1:])


def longest_edge(corners: list[np.ndarray]) -> np.ndarray:
    squares = [dot(a - b, a - b) for i, a in enumerate(corners) for b in corners[:i]]
    return np.sqrt(np.max(squares, axis=0))


def lexicographic_rank(xyz: np.ndarray) -> np.ndarray:
    """Each point's place when sorted by x, then y, then z. Unlike its number, every process agrees on it."""
    rank = np.empty(xyz.shape[1], np.int64)
    rank[np.lexsort(xyz[::-1])] = np.arange(len(rank))
    return rank
