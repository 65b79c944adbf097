"""A warning when the tumour's mass may be far off, with the cause and a remedy."""

import math

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.run.model import potential_of
from pvtumour.sampling.evaluation import Field
from pvtumour.settings import Settings
from pvtumour.settings.combinations import variants_in
from savfem.errors import warn
from savfem.fem.element import Lagrange
from savfem.state import Audit, State
from savfem.stepping.audit import error_from_step, step_factor
from savfem.stepping.fixed import round_down

# The estimates are good to a factor of about 2. This lies between the 1% that is fine and the 5% that is not.
MOST_ERROR = 0.035
AIM = 0.03  # of a remedy
MOST_PROJECTION = 3  # the error at the end is taken to be at most this many times the one so far
_MOST_PROBES, _DIVISIONS = 100_000, {1: 64, 2: 12, 3: 6}


class Doubts:
    """Warns once of the step and once of the mesh. What `accuracy` has chosen is not in doubt."""

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        self._can_adapt = _can_adapt(discretisation, settings)
        width, spacing = _width_and_spacing(discretisation, settings)
        self._told = {_MESH} if spacing > width and not settings.adapt_mesh else set()  # at time 0

    def tell(self, state: State, settings: Settings, is_step_blamed: bool) -> None:
        """`is_step_blamed` says that the step has had a warning for another symptom."""
        from_step, from_mesh = error_from_step(state.audit), state.audit.from_mesh
        if max(from_step, from_mesh) <= MOST_ERROR:
            return
        is_chosen, errors = settings.accuracy is not None, {}
        if not (is_step_blamed or (is_chosen and settings.adaptive)):
            errors[_STEP] = from_step
        if not (is_chosen and settings.adapt_mesh):
            errors[_MESH] = from_mesh
        at_fault = [cause for cause, error in errors.items() if error > MOST_ERROR]
        if self._told.issuperset(at_fault):
            return
        self._told.update(at_fault)
        more_growth = min(settings.end_time / state.time, MOST_PROJECTION)
        remedies = [_REMEDIES[cause](settings, state.audit, more_growth) for cause in at_fault]
        can_choose = self._can_adapt and not (is_chosen or settings.adapt_mesh)
        otherwise = " Or set accuracy=0.01, and leave the step and the degree to it." if can_choose else ""
        warn(
            f"The tumour's mass may be off by about {min(max(errors.values()), 1):.0%} at time "
            f"{state.time:.6g}, because {' and '.join(at_fault)}. Use {' and '.join(remedies)}.{otherwise}"
        )


def _smaller_step(settings: Settings, audit: Audit, more_growth: float) -> str:
    factor = step_factor(audit, AIM, more_growth)
    if settings.adaptive:
        tolerance = round_down(settings.adaptive_tolerance * factor ** (audit.order + 1))
        return f"adaptive_tolerance={max(tolerance, 1e-10):g}"
    return f"time_step={round_down(settings.time_step * factor):g}"


def _finer_mesh(settings: Settings, audit: Audit, more_growth: float) -> str:
    if settings.adapt_mesh:
        return "accuracy=0.01"
    halvings = math.ceil(math.log(more_growth * audit.from_mesh / AIM, 2 ** (settings.degree + 1)))
    return f"refinements={settings.refinements + halvings}"


_STEP, _MESH = "the step is too large", "the mesh is too coarse"
_REMEDIES = {_STEP: _smaller_step, _MESH: _finer_mesh}


def _can_adapt(discretisation: Discretisation, settings: Settings) -> bool:
    return discretisation.ranks.size == 1 and not variants_in(settings)


def _width_and_spacing(discretisation: Discretisation, settings: Settings) -> tuple[float, float]:
    """The interface's width, and the distance between nodes."""
    width = potential_of(settings).interface_width(settings.epsilon)
    return width, discretisation.edge / settings.degree / 2**settings.refinements


def check_first_mesh(
    tumour: Field, u: np.ndarray, discretisation: Discretisation, settings: Settings
) -> None:
    """The stretch over which u goes from one well to the other needs a node, and u the mass of its data."""
    width, spacing = _width_and_spacing(discretisation, settings)
    if spacing <= width:
        remedy = (
            "adapt_mesh=True, or accuracy=0.01"
            if _can_adapt(discretisation, settings)
            else "more refinements"
        )
        return _check_initial_mass(tumour, u, discretisation, remedy)
    remedy = f"refinements={settings.refinements + math.ceil(math.log2(spacing / width))}"
    if settings.cell_size is not None:
        remedy = f"cell_size={0.9 * settings.cell_size * width / spacing:.2g}"
    warn(
        f"The interface is too thin for the cells. Use {remedy}, or a larger epsilon. It is {width:.3g} "
        f"model lengths wide, and nodes are typically {spacing:.3g} apart, so it will stick to the mesh."
    )


def _check_initial_mass(tumour: Field, u: np.ndarray, discretisation: Discretisation, remedy: str) -> None:
    """Compare ∫ u with that of the data between the nodes, in the cells where u changes most."""
    space, nodes, ranks = discretisation.space, discretisation.nodes, discretisation.ranks
    d, spread = space.element.dimension, np.ptp(u.take(nodes.cells.T), axis=0)
    steep = np.flatnonzero(spread > 0.01 * ranks.max(spread.max(initial=0)))
    # The centres of the equal simplices that point the same way as the cell, when it is cut into many.
    probes = (Lagrange(d, _DIVISIONS[d] - 1).lattice + 1 / (d + 1)) / _DIVISIONS[d]
    stride = len(steep) * len(probes) // _MOST_PROBES + 1
    cells = steep[::stride]
    try:
        given = tumour.in_cells(cells, probes).mean(axis=1)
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
