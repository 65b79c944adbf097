"""A setting's values between the nodes, where it may do more than the mesh can show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.organ.transfer import even_points
from pvtumour.sampling.sampler import Sampler, Variables

_AT_ONCE = 200_000
_MOST_IN_A_CELL = 2**16


class Probes(NamedTuple):
    """The same places in each of some cells. Lengths are the user's."""

    cells: np.ndarray  # (K,)
    barycentric: np.ndarray  # (Q, d + 1)
    points: np.ndarray  # (K, Q, 3)
    weights: np.ndarray  # (K, Q): the length, area or volume that each stands for
    values: np.ndarray  # (K, Q)


def probe(
    sampler: Sampler,
    discretisation: Discretisation,
    spacing: float,
    cells: np.ndarray | None = None,
    variables: Variables | None = None,
    least: int = 1,
    read_images: bool = True,
) -> Iterator[Probes]:
    """In batches, on this rank alone: the values about `spacing` apart in these cells, or in all.

    Each cell has at `least` so many probes. `read_images` is as for `Sampler.in_cells`.
    """
    mesh = discretisation.nodes.mesh
    measures = discretisation.measures
    cells = np.arange(len(measures)) if cells is None else cells
    wanted = np.clip(measures[cells] / spacing**mesh.dimension, least, _MOST_IN_A_CELL)
    counts = 2 ** np.round(np.log2(wanted)).astype(int)
    for count in np.unique(counts).tolist():
        barycentric = _centred(even_points(mesh.dimension, count))
        alike = cells[counts == count]
        for some in np.array_split(alike, min(len(alike) * count // _AT_ONCE + 1, len(alike))):
            points = barycentric @ mesh.points[mesh.cells[some]]
            values = sampler.in_cells(variables or {}, some, barycentric, read_images)
            weights = np.broadcast_to(measures[some, None] / count, values.shape)
            yield Probes(some, barycentric, points, weights, values)


def spacing_for(discretisation: Discretisation, count: float, cells: np.ndarray | None = None) -> float:
    """That at which these cells, or all, hold so many probes. All ranks must call this."""
    measures = discretisation.measures if cells is None else discretisation.measures[cells]
    measure = discretisation.ranks.sum(measures.sum())
    return float(measure / count) ** (1 / discretisation.extent.dimension)


def _centred(barycentric: np.ndarray) -> np.ndarray:
    """Scaled so that their mean is the cell's centre, as a few points' seldom is."""
    for _ in range(8):
        barycentric = barycentric / barycentric.mean(axis=0)
        barycentric /= barycentric.sum(axis=1, keepdims=True)
    return barycentric
