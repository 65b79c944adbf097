"""A sliver ties its nodes so tightly that a smoother cannot move one alone. So they are relaxed together."""

from itertools import pairwise

import numpy as np

from savfem.fem.space import Space
from savfem.linalg.recent import Recent
from savfem.linalg.system import padded

TIGHT = 0.5  # |Sᵢⱼ|/√(SᵢᵢSⱼⱼ) is below 0.3 on well-shaped cells
PATCH_NODES = 4
MOST_PATCHES = 0.25  # per node


class Slivers:
    """Each patch is a node with a tight coupling, and its closest neighbours.

    `phases` are lists of spans of patches. Those of one list can be relaxed at the same time.
    """

    def __init__(self, space: Space) -> None:
        nodes, bands = _find_patches(space), space.pattern.bands
        band = np.searchsorted([last for _, last in bands], nodes, side="right")
        home = np.where(band[:, 0] == band[:, -1], band[:, 0], len(bands))
        self.nodes = nodes[np.argsort(home, kind="stable")]
        *inside, straddling = pairwise([0, *np.bincount(home, minlength=len(bands) + 1).cumsum().tolist()])
        phases = [
            [span for span in spans if span[0] < span[1]]
            for spans in (inside[::2], inside[1::2], [straddling])
        ]
        self.phases = [spans for spans in phases if spans]
        self._space, self._recent = space, Recent[np.ndarray](4)

    def boosts(self, blocks: np.ndarray) -> np.ndarray:
        """A⁻¹D for each patch, where A is its part of the system without Q, and D the nodes' own blocks."""
        return self._recent.get(blocks[:2].tobytes(), lambda: self._invert(blocks))

    def _invert(self, blocks: np.ndarray) -> np.ndarray:
        space, shape = self._space, (-1, 3 * PATCH_NODES, 3 * PATCH_NODES)
        i, j = np.repeat(self.nodes, PATCH_NODES, axis=1).ravel(), np.tile(self.nodes, PATCH_NODES).ravel()
        local = [np.asarray(space.pattern.matrix(values)[i, j]) for values in (space.mass, space.stiffness)]
        whole = np.einsum("mpjk,mab->pjakb", np.reshape(local, (2, -1, PATCH_NODES, PATCH_NODES)), blocks[:2])
        own = whole * np.eye(PATCH_NODES)[:, None, :, None]
        boosts = np.linalg.solve(whole.reshape(shape), own.reshape(shape)).reshape(whole.shape)
        return padded(boosts.transpose(0, 1, 3, 2, 4), np.float32)


def _find_patches(space: Space) -> np.ndarray:
    """(patches, PATCH_NODES), each sorted."""
    stiffness = space.pattern.matrix(space.stiffness)
    scale, lengths = stiffness.diagonal() ** -0.5, np.diff(stiffness.indptr)
    ties = space.pattern.matrix(
        np.abs(space.stiffness) * np.repeat(scale, lengths) * scale[stiffness.indices]
    )
    ties.data[space.diagonal_slots] = 0
    tightest = np.maximum.reduceat(ties.data, ties.indptr[:-1]) * (lengths > PATCH_NODES)
    centres = np.argsort(-tightest, kind="stable")[
        : min(np.sum(tightest > TIGHT), int(MOST_PATCHES * space.size))
    ]
    ties.data[space.diagonal_slots] = 2
    rows = ties[centres]
    by_tie = np.lexsort((-rows.data, np.repeat(np.arange(len(centres)), lengths[centres])))
    closest = rows.indices[by_tie[rows.indptr[:-1, None] + np.arange(PATCH_NODES)]]
    return np.unique(np.sort(closest, axis=1), axis=0)
