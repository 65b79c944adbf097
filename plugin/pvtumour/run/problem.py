"""From the settings to a scheme, its initial state and its choice of steps."""

import math

from pvtumour.run.discretisation import Discretisation
from pvtumour.run.initial import initial_data
from pvtumour.run.model import model_on, potential_of
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import Forms
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.system import LinearSolver
from savfem.model.equations import is_zero
from savfem.model.potentials import GivenPotential, Potential
from savfem.schemes.bdf2 import Bdf2
from savfem.schemes.euler import Euler
from savfem.schemes.scheme import Scheme
from savfem.state import State
from savfem.stepping.adaptive import AdaptiveSteps
from savfem.stepping.fixed import FixedSteps
from savfem.stepping.timeline import Stepper


def pose(discretisation: Discretisation, settings: Settings) -> tuple[Stepper, State]:
    potential, order = potential_of(settings), discretisation.space.order
    u, n = initial_data(discretisation, settings)
    if isinstance(potential, GivenPotential):
        with discretisation.ranks.together():
            potential.check_derivative(u[:: len(u) // 1000 + 1])
    _check_resolution(discretisation.edge, potential, settings)
    _check_stabilisation(settings)
    stepper = stepper_on(discretisation, settings)
    return stepper, stepper.scheme.start(u[order], n[order])


def stepper_on(discretisation: Discretisation, settings: Settings) -> Stepper:
    scheme = _scheme(discretisation, settings)
    if settings.adaptive:
        return AdaptiveSteps(
            scheme, settings.time_step, settings.output_interval, settings.adaptive_tolerance
        )
    return FixedSteps(scheme, settings.time_step, noise=max(1e-6, 100 * settings.tolerance))


def _scheme(discretisation: Discretisation, settings: Settings) -> Scheme:
    model = model_on(discretisation, settings, potential_of(settings))
    forms, solver = _path(discretisation, settings)
    return (Bdf2 if settings.scheme == "bdf2" else Euler)(
        forms,
        model,
        solver,
        stabilisation=settings.stabilisation,
        shift=settings.sav_shift,
        usual_step=settings.output_interval if settings.adaptive else settings.time_step,
        boundary=None if is_zero(model.boundary_supply) else discretisation.boundary,
    )


def _path(discretisation: Discretisation, settings: Settings) -> tuple[Forms, LinearSolver]:
    """The plain path, the fast one, or the one across ranks."""
    space, tolerance = discretisation.space, settings.tolerance
    if settings.solver == "direct":
        from savfem.fem.plain_forms import PlainForms

        return PlainForms(space), DirectSolver(space)
    if settings.adaptive:  # the error estimate must not measure the solver
        tolerance = min(tolerance, 1e-4 * settings.adaptive_tolerance)
    if discretisation.sharing is None:
        return CompiledForms(space), IterativeSolver(space, tolerance)
    from savfem.linalg.petsc import PetscSolver

    return CompiledForms(space), PetscSolver(space, discretisation.sharing, tolerance)


def _check_resolution(edge: float, potential: Potential, settings: Settings) -> None:
    """The stretch over which u goes from one well to the other needs a node."""
    width, spacing = potential.interface_width(settings.epsilon), edge / settings.degree
    if spacing / 2**settings.refinements > width:
        remedy = f"refinements={math.ceil(math.log2(spacing / width))}"
        if settings.cell_size is not None:
            remedy = f"cell_size={0.9 * settings.cell_size * 2**settings.refinements * width / spacing:.2g}"
        warn(
            f"The interface is too thin for the cells: it is {width:.3g} model lengths wide, and nodes are "
            f"typically {spacing / 2**settings.refinements:.3g} apart, so it will stick to the mesh. "
            f"{remedy} would resolve it, as would a larger epsilon."
        )


def _check_stabilisation(settings: Settings) -> None:
    least = settings.chemotaxis**2 * settings.delta / 4
    if settings.scheme != "bdf2" and settings.stabilisation < least * (1 - 1e-12):
        warn(
            "A step is sure to have a unique solution only if 4λ ≥ χ₀²δ. For this chemotaxis, "
            f"raise stabilisation from {settings.stabilisation:g} to at least {least:.12g}."
        )
