"""From the settings to a scheme, its initial state and its choice of steps."""

import math

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import model_of, model_on
from pvtumour.settings import Settings
from pvtumour.settings.accuracy import mesh_tolerance
from pvtumour.start.initial import initial_data
from pvtumour.start.seed import place_seed
from savfem.control.adaptive import AdaptiveSteps
from savfem.control.audit import Audited
from savfem.control.fixed import FixedSteps
from savfem.control.remeshing import Remeshing
from savfem.control.sizing import Sizing
from savfem.control.timeline import Stepper
from savfem.control.tolerances import Accuracy, Tolerance
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import Forms
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.system import LinearSolver
from savfem.state import State
from savfem.stepping.choice import choose_method
from savfem.stepping.method import Method
from savfem.stepping.scheme import Scheme

ORDERS = {"auto": None, "euler": 1, "bdf2": 2}


def pose(discretisation: Discretisation, settings: Settings) -> tuple[Stepper, State]:
    """The steps, and the state at time 0. With `adapt_mesh`, that state has a finer mesh."""
    model = model_of(settings)
    if settings.adapt_mesh:
        from pvtumour.start.first_mesh import first_mesh

        if settings.initial_tumour is None:
            settings = settings.replace(initial_tumour=place_seed(discretisation, settings))
        discretisation = first_mesh(discretisation, settings, _sizing(settings))
    initial = initial_data(discretisation, settings, model)
    stepper = stepper_on(discretisation, settings)
    stepper.scheme.method_on(discretisation.space).warn_of_settings()
    order = discretisation.space.order
    return stepper, stepper.scheme.start({name: values[order] for name, values in initial.items()})


def stepper_on(discretisation: Discretisation, settings: Settings) -> Stepper:
    """`discretisation` is that of time 0."""
    scheme = Scheme(lambda space: _method(discretisation.of(space), settings), discretisation.space)
    stepper = _steps(scheme, settings)
    if settings.adapt_mesh:
        stepper = Remeshing(
            stepper,
            _sizing(settings),
            adapted=lambda space, wanted: discretisation.of(space).adapted(wanted).space,
        )
    return Audited(stepper)


def _steps(scheme: Scheme, settings: Settings) -> Stepper:
    if settings.adaptive:
        per_step = settings.adaptive_tolerance
        final = settings.accuracy
        tolerance = Tolerance(per_step) if final is None else Accuracy(per_step, final)
        return AdaptiveSteps(scheme, settings.time_step, settings.output_interval, tolerance)
    return FixedSteps(scheme, settings.time_step, noise=max(1e-6, 100 * settings.tolerance))


def _sizing(settings: Settings) -> Sizing:
    model = model_of(settings)
    width = model.interface_width()
    if width == math.inf:  # there is no interface, and ε is the only length
        width = model.epsilon
    columns = tuple(field.column for field in model.evolving())
    return Sizing(mesh_tolerance(settings.accuracy, settings.degree), width, columns)


def _method(discretisation: Discretisation, settings: Settings) -> Method:
    model = model_on(discretisation, settings)
    forms, solver = _path(discretisation, settings)
    return choose_method(
        forms,
        model,
        solver,
        order=ORDERS[settings.scheme],
        stabilisation=settings.stabilisation,
        shift=settings.sav_shift,
        usual_step=settings.output_interval if settings.adaptive else settings.time_step,
        tolerance=_tolerance(settings),
    )


def _path(discretisation: Discretisation, settings: Settings) -> tuple[Forms, LinearSolver]:
    """The plain path, the fast one, or the one across ranks."""
    space = discretisation.space
    tolerance = _tolerance(settings)
    if settings.solver == "direct":
        from savfem.fem.plain_forms import PlainForms

        return PlainForms(space), DirectSolver(space)
    if space.sharing is None:
        return CompiledForms(space), IterativeSolver(space, tolerance)
    from savfem.linalg.petsc import PetscSolver

    return CompiledForms(space), PetscSolver(space, tolerance)


def _tolerance(settings: Settings) -> float:
    """The error estimate of adaptive steps must not measure the solver."""
    return min(settings.tolerance, 1e-4 * settings.adaptive_tolerance if settings.adaptive else math.inf)
