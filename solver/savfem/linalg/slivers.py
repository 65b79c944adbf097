"""A sliver ties its nodes so tightly that a smoother cannot move one alone. So they are relaxed together."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from savfem._kernels.threads import spans_of
from savfem.fem.pattern import Matrix
from savfem.linalg.coarsening import Grid
from savfem.linalg.fused import padded
from savfem.lru import LruCache

TIGHT = 0.5  # |Sᵢⱼ|/√(SᵢᵢSⱼⱼ) is below 0.3 on well-shaped cells
PATCH_NODES = 4
MOST_PATCHES = 0.25  # per node


class Slivers:
    """Each patch is a node with a tight coupling, and its closest neighbours.

    `phases` are lists of spans of patches. Those of one list can be relaxed at the same time.
    """

    def __init__(self, grid: Grid) -> None:
        nodes = _find_patches(grid)
        bands = grid.pattern.bands
        band = np.searchsorted(bands[:, 1], nodes, side="right")
        home = np.where(band[:, 0] == band[:, -1], band[:, 0], len(bands))
        self.nodes = nodes[np.argsort(home, kind="stable")]
        *inside, straddling = pairwise([0, *np.bincount(home, minlength=len(bands) + 1).cumsum().tolist()])
        phases = [
            [span for span in spans if span[0] < span[1]]
            for spans in (inside[::2], inside[1::2], [straddling])
        ]
        self.phases = [spans_of(spans) for spans in phases if spans]
        self._grid = grid
        self._recent = LruCache[np.ndarray](2)

    def boosts(self, blocks: np.ndarray, mobilities: list[Matrix]) -> np.ndarray:
        """A⁻¹D for each patch, where A is its part of the system, and D the nodes' own blocks.

        `blocks` are those of M, S and the mobilities. The other matrices are left out.
        """
        return self._recent.get((blocks.tobytes(), *mobilities), lambda: self._invert(blocks, mobilities))

    @cached_property
    def _slots(self) -> np.ndarray:
        """(patches, nodes, nodes): one more than each entry's place in the pattern, or 0 for none."""
        i = np.repeat(self.nodes, PATCH_NODES, axis=1).ravel()
        j = np.tile(self.nodes, PATCH_NODES).ravel()
        places = self._grid.pattern.matrix(np.arange(1, self._grid.pattern.entries + 1, dtype=np.uint32))
        return np.asarray(places[i, j], np.intp).reshape(-1, PATCH_NODES, PATCH_NODES)

    def _invert(self, blocks: np.ndarray, mobilities: list[Matrix]) -> np.ndarray:
        grid = self._grid
        slots = self._slots
        shape = (-1, 3 * PATCH_NODES, 3 * PATCH_NODES)
        matrices = grid.mass, grid.stiffness, *(matrix.values for matrix in mobilities)
        whole = np.einsum("mpjk,mab->pjakb", [values[slots - 1] * (slots > 0) for values in matrices], blocks)
        own = whole * np.eye(PATCH_NODES)[:, None, :, None]
        boosts = np.linalg.solve(whole.reshape(shape), own.reshape(shape)).reshape(whole.shape)
        return padded(boosts.transpose(0, 1, 3, 2, 4), np.float32)


def _find_patches(grid: Grid) -> np.ndarray:
    """(patches, PATCH_NODES), each sorted. Ghosts take no part."""
    ties = grid.pattern.square(np.abs(grid.stiffness))
    scale = ties.diagonal() ** -0.5
    lengths = np.diff(ties.indptr)
    ties.data *= np.repeat(scale, lengths)
    ties.data *= scale[ties.indices]
    is_diagonal = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths) == ties.indices
    ties.data[is_diagonal] = 0
    tightest = np.maximum.reduceat(ties.data, ties.indptr[:-1]) * (lengths > PATCH_NODES)
    count = min(np.sum(tightest > TIGHT), int(MOST_PATCHES * len(lengths)))
    if not count:
        return np.empty((0, PATCH_NODES), int)
    centres = np.argsort(-tightest, kind="stable")[:count]
    ties.data[is_diagonal] = 2
    rows = ties[centres]
    by_tie = np.lexsort((-rows.data, np.repeat(np.arange(len(centres)), lengths[centres])))
    closest = rows.indices[by_tie[rows.indptr[:-1, None] + np.arange(PATCH_NODES)]]
    return np.unique(np.sort(closest, axis=1), axis=0)
