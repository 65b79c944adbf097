"""From the settings to a scheme, its initial state and its choice of steps."""

import math
from collections.abc import Callable

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.run.model import model_on, potential_of
from pvtumour.settings import Settings
from pvtumour.settings.accuracy import mesh_tolerance
from pvtumour.settings.combinations import variants_in
from pvtumour.start.initial import initial_data
from pvtumour.start.seed import place_seed
from savfem.errors import warn
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import Forms
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.system import LinearSolver
from savfem.model.equations import is_zero
from savfem.model.potentials import GivenPotential
from savfem.schemes.bdf2 import Bdf2
from savfem.schemes.euler import Euler
from savfem.schemes.scheme import Scheme
from savfem.state import State
from savfem.stepping.adaptive import AdaptiveSteps
from savfem.stepping.audit import Audited
from savfem.stepping.fixed import FixedSteps
from savfem.stepping.remeshing import OnAnyMesh, Remeshing
from savfem.stepping.sizing import Sizing
from savfem.stepping.timeline import Stepper
from savfem.stepping.tolerances import Accuracy, Tolerance

SCHEMES: dict[str, Callable[..., Scheme]] = {"auto": Euler, "euler": Euler, "bdf2": Bdf2}


def pose(discretisation: Discretisation, settings: Settings) -> tuple[Stepper, State]:
    potential = potential_of(settings)
    if settings.adapt_mesh:
        from pvtumour.start.first_mesh import first_mesh

        if settings.initial_tumour is None:
            settings = settings.replace(initial_tumour=place_seed(discretisation, settings))
        discretisation = first_mesh(discretisation, settings, _sizing(settings))
    u, n = initial_data(discretisation, settings)
    if isinstance(potential, GivenPotential):
        with discretisation.ranks.together():
            potential.check_derivative(u[:: len(u) // 1000 + 1])
    _check_stabilisation(settings)
    stepper, order = stepper_on(discretisation, settings), discretisation.space.order
    return stepper, stepper.scheme.start(u[order], n[order])


def stepper_on(discretisation: Discretisation, settings: Settings) -> Stepper:
    """`discretisation` is that of time 0."""
    if not settings.adapt_mesh:
        return Audited(_steps(_scheme(discretisation, settings), settings))
    scheme = OnAnyMesh(lambda space: _scheme(discretisation.of(space), settings), discretisation.space)
    stepper = Remeshing(
        _steps(scheme, settings),
        _sizing(settings),
        adapted=lambda space, wanted: discretisation.of(space).adapted(wanted).space,
    )
    return Audited(stepper, scheme.model_on)


def _steps(scheme: Scheme, settings: Settings) -> Stepper:
    if settings.adaptive:
        per_step, final = settings.adaptive_tolerance, settings.accuracy
        tolerance = Tolerance(per_step) if final is None else Accuracy(per_step, final)
        return AdaptiveSteps(scheme, settings.time_step, settings.output_interval, tolerance)
    return FixedSteps(scheme, settings.time_step, noise=max(1e-6, 100 * settings.tolerance))


def _sizing(settings: Settings) -> Sizing:
    width = potential_of(settings).interface_width(settings.epsilon)
    # A convex potential makes no interface, and ε is then the only length.
    return Sizing(
        mesh_tolerance(settings.accuracy, settings.degree), width if width < math.inf else settings.epsilon
    )


def _scheme(discretisation: Discretisation, settings: Settings) -> Scheme:
    model = model_on(discretisation, settings, potential_of(settings))
    forms, solver = _path(discretisation, settings)
    boundary = None if is_zero(model.boundary_supply) else discretisation.boundary
    if variants_in(settings):
        from savfem.schemes.splitting.scheme import ConvexSplitting

        return ConvexSplitting(
            forms,
            model,
            highest_order=1 if settings.scheme == "euler" else 2,
            tolerance=_tolerance(settings),
            is_direct=settings.solver == "direct",
            boundary=boundary,
        )
    return SCHEMES[settings.scheme](
        forms,
        model,
        solver,
        stabilisation=settings.stabilisation,
        shift=settings.sav_shift,
        usual_step=settings.output_interval if settings.adaptive else settings.time_step,
        boundary=boundary,
    )


def _path(discretisation: Discretisation, settings: Settings) -> tuple[Forms, LinearSolver]:
    """The plain path, the fast one, or the one across ranks."""
    space, tolerance = discretisation.space, _tolerance(settings)
    if settings.solver == "direct":
        from savfem.fem.plain_forms import PlainForms

        return PlainForms(space), DirectSolver(space)
    if discretisation.sharing is None:
        return CompiledForms(space), IterativeSolver(space, tolerance)
    from savfem.linalg.petsc import PetscSolver

    return CompiledForms(space), PetscSolver(space, discretisation.sharing, tolerance)


def _tolerance(settings: Settings) -> float:
    """The error estimate of adaptive steps must not measure the solver."""
    return min(settings.tolerance, 1e-4 * settings.adaptive_tolerance if settings.adaptive else math.inf)


def _check_stabilisation(settings: Settings) -> None:
    least = settings.chemotaxis**2 * settings.delta / 4
    is_the_papers = settings.scheme != "bdf2" and not variants_in(settings)
    if is_the_papers and settings.stabilisation < least * (1 - 1e-12):
        warn(
            f"For this chemotaxis, raise stabilisation from {settings.stabilisation:g} to at least "
            f"{least:.12g}. A step is sure to have a unique solution only if 4λ ≥ χ₀²δ."
        )
