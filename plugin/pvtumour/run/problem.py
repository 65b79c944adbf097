"""From the settings to a scheme, its initial state and its choice of steps and meshes."""

import math

import numpy as np

from pvtumour.discrete.choices import mass_error, mesh_tolerance
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import model_of, model_on
from pvtumour.sampling.pulses import Pulses
from pvtumour.settings import Settings
from pvtumour.settings.numerics import TRANSIENT_ERROR, Steps
from pvtumour.start.coefficients import resolving_coefficients
from pvtumour.start.first_mesh import first_mesh, resolving_tail
from pvtumour.start.initial import InitialData
from savfem.control.adaptive import AdaptiveSteps
from savfem.control.audit import Audited
from savfem.control.fixed import FixedSteps
from savfem.control.remeshing import Remeshing
from savfem.control.schedule import tidy
from savfem.control.sizing import Sizing
from savfem.control.timeline import Stepper
from savfem.control.tolerances import Accuracy, Tolerance
from savfem.control.unbounded import OUTSKIRTS, Unbounded
from savfem.errors import warn
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import Forms
from savfem.fem.radial_forms import RadialForms
from savfem.fem.space import Space
from savfem.linalg.banded import BandedSolver
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.staged import StagedSolver
from savfem.linalg.system import LinearSolver
from savfem.state import State
from savfem.stepping.choice import choose_method
from savfem.stepping.method import Method
from savfem.stepping.scheme import Scheme

# A pulled front follows its faint tail, which large cells would carry too far. So along a radius, cells are
# no larger than the first of these numbers, for the length of the second. Both are in units of ε.
TAIL_CELL, TAIL = 1.5, 400


class Problem:
    """`first` is the mesh of time 0. With `adapt_mesh` it is finer than `coarsest`."""

    def __init__(self, coarsest: Discretisation, settings: Settings) -> None:
        for doubt in model_of(settings).doubts(settings.end_time):
            warn(doubt)
        self._start_time = tidy(settings.start_time)
        self.initial = InitialData(coarsest, settings)
        self.first = self._floor = coarsest
        self._reach = _reach(coarsest, settings)
        if coarsest.forest:
            sizing = _sizing(coarsest, settings)
            if coarsest.choices.follows_data:
                self._floor = resolving_coefficients(coarsest, settings, sizing.tolerance)
            if coarsest.extent.ball and _is_pulled(settings):
                size = TAIL_CELL * settings.unsampled_model().epsilon * coarsest.length_scale
                end = min(self._reach, coarsest.extent.longest_side)
                self._floor = resolving_tail(self._floor, settings.seed_radius or 0.0, end, size)
            self.first = first_mesh(self._floor, self.initial, sizing)

    def start(self, stepper: Stepper) -> State:
        space = self.first.space
        values = self.initial.checked_on(self.first)
        stepper.scheme.method_on(space).warn_of_settings()
        return stepper.scheme.start(
            {name: each[space.order] for name, each in values.items()}, self._start_time
        )

    def stepper(self, settings: Settings) -> Stepper:
        """For settings that differ from the problem's in the treatment at most."""
        first = self.first
        steps = settings.steps
        scheme = Scheme(lambda space: _method(first.of(space), settings, steps), first.space)
        stepper: Stepper = FixedSteps(scheme, steps.time_step)
        if steps.adaptive:
            tolerance = _step_tolerance(settings)
            pulses = Pulses(first, settings)
            stepper = AdaptiveSteps(scheme, steps.time_step, steps.output_interval, tolerance, pulses.hides)
        if first.forest:
            stepper = Remeshing(stepper, _sizing(first, settings), self._adapted)
        if self._reach < first.extent.longest_side:
            stepper = Unbounded(stepper, self._reach / first.length_scale)
        return Audited(stepper)

    def _adapted(self, space: Space, wanted: np.ndarray) -> Space:
        floor = self._floor.forest
        assert floor is not None and space.forest is not None
        least = floor.levels[floor.cells_at(space.forest.starts)]
        return self.first.of(space).adapted(np.maximum(wanted, least)).space


def front_width(settings: Settings) -> float:
    """In model lengths. Without an interface, ε is the only length."""
    model = model_of(settings)
    width = model.interface_width()
    return model.epsilon if width == math.inf else width


def _step_tolerance(settings: Settings) -> Tolerance:
    steps = settings.steps
    if steps.accuracy is None:
        return Tolerance(steps.adaptive_tolerance)
    return Accuracy(steps.adaptive_tolerance, settings.accuracy or TRANSIENT_ERROR, _is_pulled(settings))


def _is_pulled(settings: Settings) -> bool:
    return settings.unsampled_model().phase_field() is None


def _reach(discretisation: Discretisation, settings: Settings) -> float:
    """The radius up to which a spherical run can be trusted, in the user's units."""
    ball = discretisation.extent.ball
    if ball is None:
        return math.inf
    reach = math.inf if ball.has_wall else OUTSKIRTS * ball.half_side
    if _is_pulled(settings):
        tail = TAIL * settings.unsampled_model().epsilon * discretisation.length_scale
        reach = min(reach, (settings.seed_radius or 0.0) + tail)
    return reach


def _sizing(discretisation: Discretisation, settings: Settings) -> Sizing:
    columns = tuple(field.column for field in settings.model_class.evolving())
    tolerance = mesh_tolerance(settings.steps.accuracy, discretisation.choices.degree)
    if settings.accuracy is None:
        tolerance *= settings.model_class.mesh_slack.get(discretisation.extent.dimension, 1.0)
    of_mass = mass_error(settings, discretisation.extent.dimension, discretisation.choices.degree)
    return Sizing(tolerance, front_width(settings), columns, of_mass)


def _method(discretisation: Discretisation, settings: Settings, steps: Steps) -> Method:
    model = model_on(discretisation, settings)
    forms, solver = _path(discretisation.space, settings.solver, steps.solver_tolerance)
    return choose_method(
        forms,
        model,
        solver,
        order=steps.order,
        stabilisation=settings.stabilisation,
        shift=settings.sav_shift,
        usual_step=steps.output_interval if steps.adaptive else steps.time_step,
        tolerance=steps.solver_tolerance,
    )


def _path(space: Space, solver: str, tolerance: float) -> tuple[Forms, LinearSolver]:
    """The path along a radius, the plain one, the fast one, or the one across ranks."""
    if space.is_radial:
        return RadialForms(space), BandedSolver(space)
    if solver == "direct":
        from savfem.fem.plain_forms import PlainForms

        return PlainForms(space), DirectSolver(space)
    if space.sharing is None:
        return CompiledForms(space), StagedSolver(space, lambda: IterativeSolver(space, tolerance))
    from savfem.linalg.petsc import PetscSolver

    return CompiledForms(space), StagedSolver(space, lambda: PetscSolver(space, tolerance))
