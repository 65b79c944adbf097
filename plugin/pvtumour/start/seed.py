"""Where the default tumour goes."""

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.organ.surfaces import crossings
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.fem.mesh import Mesh


def place_seed(discretisation: Discretisation, settings: Settings) -> str:
    """Its formula. It is at the centre asked for, unless that is off the mesh or too far from any node."""
    extent = discretisation.extent
    ranks = discretisation.ranks
    # Added nodes lie on a closed surface's chords, nearer to its centre, and would draw the seed aside.
    is_ours = settings.seed_centre is None and discretisation.choices.follows_data
    points = discretisation.domain.points if is_ours else discretisation.points
    centre = np.array(settings.seed_centre or extent.centre)
    radius = settings.seed_radius or extent.longest_side / 10
    distances = np.hypot.reduce(points - centre, axis=1)
    nearest = ranks.min(distances.min(initial=np.inf))
    slack = 1e-6 * extent.longest_side
    is_missed = nearest > radius and not discretisation.forest  # an adaptive mesh comes to the seed
    if is_missed or not ranks.any(_contains(discretisation.nodes.mesh, centre, slack)):
        # Ties, as on a sphere, go by the coordinates and never by the numbering.
        tied = points[distances <= nearest + slack].tolist()
        moved = np.array(max(ranks.all_gather(max(tied, key=_upwards, default=[-np.inf] * 3)), key=_upwards))
        if settings.seed_centre is not None:
            if message := inside_closed_surface(discretisation, centre, radius):
                warn(f"{message} It was moved to {_shown(moved)}, on the surface.")
            elif nearest > radius:
                warn(
                    "The seed was moved, since it holds no node. Give a seed_centre in the domain, or use "
                    f"finer cells. It went by {nearest:.3g}, more than its radius of {radius:.3g}: from "
                    f"{_shown(centre)} to the nearest node, {_shown(moved)}. The domain runs from "
                    f"{_shown(extent.low)} to {_shown(extent.high)}."
                )
        centre = moved
    shape = "ball" if settings.seed_radius else "seed"  # the automatic one is the paper's
    return "{}({}, {}, {}, {})".format(shape, *centre.tolist(), radius)


def inside_closed_surface(discretisation: Discretisation, centre: np.ndarray, radius: float) -> str:
    """A warning's text if the domain is a closed surface with the seed well inside, or else ""."""
    domain = discretisation.domain
    extent = discretisation.extent
    ranks = discretisation.ranks
    if domain.cells.shape[1] != 3 or not ((extent.low < centre) & (centre < extent.high)).all():
        return ""
    counts, distance = crossings(domain, centre)
    if not (ranks.sum(counts) % 2).all() or ranks.min(distance) <= radius / 2:
        return ""
    return (
        f"The seed at {_shown(centre)} lies inside a closed surface, and only the surface itself is solved. "
        f"To solve in the solid, set cell_size, for example to {extent.longest_side / 40:.2g}."
    )


def _shown(point: np.ndarray) -> str:
    return f"({', '.join(f'{coordinate + 0.0:.6g}' for coordinate in point)})"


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
