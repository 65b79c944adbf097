"""A warning when the mesh is too coarse for the model or for the initial data."""

import math

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import model_of
from pvtumour.sampling.sampler import Sampler
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.fem.element import Lagrange

# Estimates of the mass's error are good to a factor of about 2. This lies between the 1% that is fine and the
# 5% that is not.
MOST_ERROR = 0.035
_MOST_PROBES, _DIVISIONS = 100_000, {1: 64, 2: 12, 3: 6}


def width_and_spacing(discretisation: Discretisation, settings: Settings) -> tuple[float, float]:
    """The interface's width, and the distance between nodes."""
    width = model_of(settings).interface_width()
    return width, discretisation.edge / settings.degree / 2**settings.refinements


def check_first_mesh(
    tumour: Sampler, u: np.ndarray, discretisation: Discretisation, settings: Settings
) -> None:
    """The stretch over which u goes from one well to the other needs a node, and u the mass of its data."""
    width, spacing = width_and_spacing(discretisation, settings)
    if spacing <= width:
        remedy = "adapt_mesh=True, or accuracy=0.01" if discretisation.ranks.size == 1 else "more refinements"
        return _check_initial_mass(tumour, u, discretisation, remedy)
    remedy = f"refinements={settings.refinements + math.ceil(math.log2(spacing / width))}"
    if settings.cell_size is not None:
        remedy = f"cell_size={0.9 * settings.cell_size * width / spacing:.2g}"
    if "epsilon" in settings.model_class.parameters:
        remedy += ", or a larger epsilon"
    warn(
        f"The interface is too thin for the cells. Use {remedy}. It is {width:.3g} "
        f"model lengths wide, and nodes are typically {spacing:.3g} apart, so it will stick to the mesh."
    )


def _check_initial_mass(tumour: Sampler, u: np.ndarray, discretisation: Discretisation, remedy: str) -> None:
    """Compare ∫ u with that of the data between the nodes, in the cells where u changes most."""
    space = discretisation.space
    nodes = discretisation.nodes
    ranks = discretisation.ranks
    d = space.element.dimension
    spread = np.ptp(u.take(nodes.cells.T), axis=0)
    steep = np.flatnonzero(spread > 0.01 * ranks.max(spread.max(initial=0)))
    # The centres of the equal simplices that point the same way as the cell, when it is cut into many.
    probes = (Lagrange(d, _DIVISIONS[d] - 1).lattice + 1 / (d + 1)) / _DIVISIONS[d]
    stride = len(steep) * len(probes) // _MOST_PROBES + 1
    cells = steep[::stride]
    try:
        given = tumour.in_cells({}, cells, probes).mean(axis=1)
        surplus = (
            np.einsum("ci,qi->c", u[nodes.cells[cells]], nodes.element.values(probes)) / len(probes) - given
        )
    except ValueError:  # the data need to make sense only at the nodes
        surplus = np.zeros(len(cells))
    surplus = ranks.sum(stride * (surplus * space.measures[space.cell_numbers[cells]]).sum())
    size = space.dot(space.lumped_mass, np.abs(u)[space.order])
    if abs(surplus) > MOST_ERROR * (size - surplus) > 0:
        warn(
            f"The tumour's mass is off by about {surplus / (size - surplus):+.0%} at time 0, because the "
            f"mesh is too coarse for initial_tumour. Use {remedy}."
        )
