"""From the settings to a scheme, its initial state and its choice of steps."""

import math

import numpy as np

from pvtumour.run.discretisation import Discretisation
from pvtumour.run.initial import initial_data
from pvtumour.run.sampling import Field
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.fem.assembler import CompiledAssembler
from savfem.linalg.direct import DirectSolver
from savfem.linalg.iterative import IterativeSolver
from savfem.model.equations import Model
from savfem.schemes.euler import Scheme
from savfem.state import State
from savfem.stepping.adaptive import AdaptiveSteps
from savfem.stepping.fixed import FixedSteps
from savfem.stepping.timeline import Stepper


def pose(discretisation: Discretisation, settings: Settings) -> tuple[Stepper, State]:
    width = math.sqrt(2) * settings.epsilon * discretisation.length_scale
    u, n = initial_data(discretisation, settings, width)

    with discretisation.ranks.together():
        model = _model(discretisation, settings, width)
        model.check_derivative(u[:: len(u) // 1000 + 1])
    scheme, order = _scheme(discretisation, model, settings), discretisation.space.order
    start = scheme.start(u[order], n[order])
    if settings.adaptive:
        return AdaptiveSteps(
            scheme, settings.time_step, settings.output_interval, settings.adaptive_tolerance
        ), start
    return FixedSteps(scheme, settings.time_step, noise=max(1e-6, 100 * settings.tolerance)), start


def _model(discretisation: Discretisation, settings: Settings, width: float) -> Model:
    rate = settings.proliferation
    if isinstance(rate, str | np.ndarray):
        vertices = np.eye(discretisation.nodes.mesh.dimension + 1)
        rate = Field("proliferation", rate, discretisation, width).in_cells(slice(None), vertices)
        if (rate < 0).any():
            raise ValueError(f"proliferation must be at least 0 everywhere, but it reaches {rate.min():.6g}.")
    least = settings.chemotaxis**2 * settings.delta / 4
    if settings.stabilisation < least * (1 - 1e-12):
        warn(
            "A step is sure to have a unique solution only if 4λ ≥ χ₀²δ. For this chemotaxis, "
            f"raise stabilisation from {settings.stabilisation:g} to at least {least:.12g}."
        )
    return Model(
        epsilon=settings.epsilon,
        kappa=settings.kappa,
        delta=settings.delta,
        proliferation=rate,
        chemotaxis=settings.chemotaxis,
        stabilisation=settings.stabilisation,
        quadratic_energy=settings.quadratic_energy,
        potential=settings.potential,
        potential_derivative=settings.potential_derivative,
    )


def _scheme(discretisation: Discretisation, model: Model, settings: Settings) -> Scheme:
    space, shift, tolerance = discretisation.space, settings.sav_shift, settings.tolerance
    if settings.solver == "direct":
        from savfem.fem.forms import PlainAssembler

        return Scheme(space, model, PlainAssembler(space, model), DirectSolver(space), shift)
    if settings.adaptive:  # the error estimate must not measure the solver
        tolerance = min(tolerance, 1e-4 * settings.adaptive_tolerance)
    if discretisation.sharing is None:
        return Scheme(space, model, CompiledAssembler(space, model), IterativeSolver(space, tolerance), shift)
    from savfem.linalg.petsc import PetscSolver

    solver = PetscSolver(space, discretisation.sharing, tolerance)
    return Scheme(space, model, CompiledAssembler(space, model), solver, shift)
