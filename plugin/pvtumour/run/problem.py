"""From the settings to a scheme, its initial state and its choice of steps and meshes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvtumour.discrete.choices import FILLING, IMPLICIT, SHELLS, Choices
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import model_of, model_on
from pvtumour.sampling.pulses import Pulses
from pvtumour.settings import Settings
from pvtumour.settings.numerics import TRANSIENT_ERROR, Steps
from pvtumour.start.coefficients import resolving_coefficients
from pvtumour.start.first_mesh import first_mesh
from pvtumour.start.initial import InitialData
from pvtumour.start.sizing import lesion_sizing, sizing_for
from savfem.control.adaptive import AdaptiveSteps
from savfem.control.audit import Audited
from savfem.control.fixed import FixedSteps
from savfem.control.following import Following
from savfem.control.remeshing import Remeshing
from savfem.control.schedule import MOST_STEPS
from savfem.control.timeline import Stepper
from savfem.control.tolerances import Accuracy, Tolerance
from savfem.control.unbounded import Unbounded
from savfem.errors import warn
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forest import Forest
from savfem.fem.forms import Forms
from savfem.fem.radial_forms import RadialForms
from savfem.fem.space import Space
from savfem.linalg.banded import BandedSolver
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.staged import StagedSolver
from savfem.linalg.system import LinearSolver
from savfem.rounding import tidy
from savfem.state import State
from savfem.stepping.choice import choose_method
from savfem.stepping.filling import Filling
from savfem.stepping.method import Method
from savfem.stepping.one_step import OneStep, OneStepScheme
from savfem.stepping.scheme import Scheme
from savfem.stepping.shells import MovingShells
from savfem.stepping.splitting import Splitting

MOST_PARTS = 700  # of an explicit step. Where the cells are so small that it needs more, solves are sooner.


@dataclass(frozen=True, eq=False)
class Course:
    """The choices of a run, and perhaps its steps and meshes. Runs that share all differ smoothly."""

    choices: Choices
    times: np.ndarray | None = None
    meshes: Mapping[float, np.ndarray] = field(default_factory=dict)  # see `Timeline`


class Problem:
    """`first` is the mesh of time 0. With `adapt_mesh` it is finer than `coarsest`."""

    def __init__(self, coarsest: Discretisation, settings: Settings, course: Course | None = None) -> None:
        for doubt in model_of(settings).doubts(settings.end_time):
            warn(doubt)
        self._start_time = tidy(settings.start_time)
        self.initial = InitialData(coarsest, settings)
        self.first = self._floor = coarsest
        self._course = course
        if course and course.meshes:
            self.first = self._with_levels(course.meshes[min(course.meshes)])
        elif coarsest.forest:
            sizing = sizing_for(coarsest, settings)
            if coarsest.choices.follows_data:
                self._floor = resolving_coefficients(coarsest, settings, sizing.tolerance)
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
        scheme = self._scheme(settings)
        if (course := self._course) and course.times is not None:
            return Following(
                scheme, course.times, course.meshes, lambda levels: self._with_levels(levels).space
            )
        stepper = self._steps(scheme, settings)
        if first.forest:
            sizing = (
                lesion_sizing(settings) if first.choices.method == FILLING else sizing_for(first, settings)
            )
            stepper = Remeshing(stepper, sizing, self._adapted)
        if first.forest and first.extent.ball and not first.extent.ball.has_wall:
            stepper = Unbounded(stepper)
        return Audited(stepper) if isinstance(scheme, Scheme) else stepper

    def _scheme(self, settings: Settings) -> Scheme | OneStepScheme:
        first = self.first
        steps = settings.steps
        if first.choices.method != IMPLICIT:
            scheme = OneStepScheme(lambda space: _one_step_method(first.of(space), settings), first.space)
            if scheme.method_on(first.space).parts_in(_one_step_size(scheme, steps)) <= MOST_PARTS:
                return scheme
        return Scheme(lambda space: _method(first.of(space), settings, steps), first.space)

    def _steps(self, scheme: Scheme | OneStepScheme, settings: Settings) -> Stepper:
        steps = settings.steps
        if isinstance(scheme, OneStepScheme):
            return FixedSteps(scheme, _one_step_size(scheme, steps))
        if not steps.adaptive:
            return FixedSteps(scheme, steps.time_step)
        pulses = Pulses(self.first, settings)
        return AdaptiveSteps(
            scheme, steps.time_step, steps.output_interval, _step_tolerance(settings), pulses.hides
        )

    def _with_levels(self, levels: np.ndarray) -> Discretisation:
        assert self._floor.forest
        is_same = np.array_equal(levels, self._floor.forest.levels)
        return self._floor if is_same else self._floor.on(Forest(self._floor.forest.base, levels))

    def _adapted(self, space: Space, wanted: np.ndarray) -> Space:
        floor = self._floor.forest
        assert floor is not None and space.forest is not None
        least = floor.levels[floor.cells_at(space.forest.starts)]
        return self.first.of(space).adapted(np.maximum(wanted, least)).space


def _one_step_size(scheme: OneStepScheme, steps: Steps) -> float:
    """The time between frames, halved as often as the method needs."""
    excess = steps.output_interval / scheme.method_on(scheme.space).longest_step
    size = steps.output_interval / 2 ** math.ceil(math.log2(max(excess, 1)))
    if steps.end_time - steps.start_time > MOST_STEPS * size:
        raise ValueError(
            f"The rates are so high that end_time={steps.end_time:g} takes over {MOST_STEPS:,} steps. "
            "Check that they are per day, or lower end_time."
        )
    return size


def _step_tolerance(settings: Settings) -> Tolerance:
    steps = settings.steps
    if steps.accuracy is None:
        return Tolerance(steps.adaptive_tolerance)
    is_pulled = not settings.model_class.has_phase_field()
    return Accuracy(steps.adaptive_tolerance, settings.accuracy or TRANSIENT_ERROR, is_pulled)


def _one_step_method(discretisation: Discretisation, settings: Settings) -> OneStep:
    space = discretisation.space
    model = model_on(discretisation, settings)
    if discretisation.choices.method == SHELLS:
        assert settings.seed_radius
        return MovingShells(space, model, settings.seed_radius)
    if discretisation.choices.method == FILLING:
        return Filling(space, model)
    return Splitting(RadialForms(space) if space.is_radial else CompiledForms(space), model)


def _method(discretisation: Discretisation, settings: Settings, steps: Steps) -> Method:
    model = model_on(discretisation, settings)
    forms, solver = _path(discretisation.space, settings.solver, steps.tolerance)
    return choose_method(
        forms,
        model,
        solver,
        order=steps.order,
        stabilisation=settings.stabilisation,
        shift=settings.sav_shift,
        usual_step=steps.output_interval if steps.adaptive else steps.time_step,
        tolerance=steps.tolerance,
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
