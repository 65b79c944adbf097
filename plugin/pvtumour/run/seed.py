"""Where the default tumour goes."""

import numpy as np

from pvtumour.run.discretisation import Discretisation
from pvtumour.settings import Settings
from pvtumour.settings.declaration import Seed
from savfem.fem.mesh import Mesh


def place_seed(discretisation: Discretisation, settings: Settings) -> Seed:
    """At the centre asked for, unless that is off the mesh or too far from any node to show."""
    ranks, points = discretisation.ranks, discretisation.points
    centre = np.array(settings.seed_centre or (discretisation.low + discretisation.high) / 2)
    radius = settings.seed_radius or discretisation.longest_side / 10
    distances = np.hypot.reduce(points - centre, axis=1)
    nearest = ranks.min(distances.min(initial=np.inf))
    slack = 1e-6 * discretisation.longest_side
    if nearest > radius or not ranks.any(_contains(discretisation.nodes.mesh, centre, slack)):
        # Ties, as on a sphere, go by the coordinates and never by the numbering.
        tied = points[distances <= nearest + slack].tolist()
        centre = np.array(max(ranks.all_gather(max(tied, key=_upwards, default=[-np.inf] * 3)), key=_upwards))
    return Seed(centre.tolist(), radius)


def _upwards(point: list[float]) -> list[float]:
    """The top of a closed surface is what the default camera sees."""
    return point[::-1]


def _contains(mesh: Mesh, point: np.ndarray, slack: float) -> bool:
    sides = np.packbits(np.hstack([mesh.points < point - slack, mesh.points > point + slack]), axis=1).ravel()
    for cell in np.flatnonzero(np.bitwise_and.reduce(sides[mesh.cells.T]) == 0):
        origin, *others = mesh.points[mesh.cells[cell]]
        edges = (others - origin).T
        along = np.linalg.lstsq(edges, point - origin, rcond=None)[0]
        if min(*along, 1 - along.sum()) > -1e-9 and np.linalg.norm(origin + edges @ along - point) <= slack:
            return True
    return False
