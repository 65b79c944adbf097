"""Warnings that a step or a mesh of the user's own puts the result off, each with one remedy."""

import math
from typing import Any

import numpy as np

from pvtumour.discrete.choices import IMPLICIT
from pvtumour.discrete.size import has_room
from pvtumour.run.problem import Problem
from pvtumour.sampling.model import model_of
from pvtumour.sampling.probes import probe, spacing_for
from pvtumour.settings import Settings
from pvtumour.settings.numerics import round_down
from savfem.control.audit import error_from_step, step_factor
from savfem.control.guard import Guard
from savfem.control.schedule import MOST_STEPS
from savfem.errors import warn
from savfem.state import State
from savfem.stepping.scheme import BaseScheme, Scheme

# Estimates of the mass's error are good to a factor of about 2. This lies between the 1% that is fine and the
# 5% that is not.
MOST_ERROR = 0.035
AIM = 0.03  # of a remedy
MOST_PROJECTION = 3  # the error at the end is taken to be at most this many times the one so far
_PROBES = 100_000
_STEP, _MESH = "the step is too large", "the mesh is too coarse"


class ErrorWarnings:
    """Warns once of the step and once of the mesh. What is under control is not in doubt.

    `settings` and `scheme` must be kept those of the run. All ranks must make the same calls.
    """

    def __init__(self, problem: Problem, settings: Settings, scheme: BaseScheme[Any], start: State) -> None:
        self.settings = settings
        self.scheme = scheme
        self._problem = problem
        self._calm = start.but(levels=start.levels * 2)
        steps = settings.steps
        noise = None if steps.adaptive else max(1e-6, 100 * steps.tolerance)
        self._guard = Guard(scheme.model, noise) if isinstance(scheme, Scheme) else None
        self._has_doubted = False
        self._step_remedy = ""  # once named, it stays
        self._open = {_STEP, _MESH}
        if steps.accuracy is not None and steps.adaptive and settings.adaptive_tolerance is None:
            self._open.remove(_STEP)
        is_even = problem.first.choices.method != IMPLICIT and settings.adapt_mesh is None
        if is_even or problem.first.forest or self._warn_of_cells() or self._warn_of_initial_mass(start):
            self._open.remove(_MESH)

    def watch(self, state: State) -> None:
        """For each new state."""
        if not self._has_doubted and (doubt := self.scheme.method_on(state.space).doubt_about(state)):
            self._has_doubted = True
            warn(f"{doubt} This begins at time {state.time:.6g}.")
        if self._guard and (symptom := self._guard.symptom(state)):
            self._guard = None
            self._open.discard(_STEP)
            warn(
                f"The step is too large. {self._smaller_step(state, 0.5)} The results are wrong from about "
                f"time {state.time:.6g}, when {symptom}."
            )

    def tell(self, state: State) -> None:
        """For each state that is handed out."""
        if not self._open:
            return
        audit = state.audit
        errors = {_STEP: error_from_step(audit), _MESH: audit.from_mesh}
        at_fault = [cause for cause, error in errors.items() if cause in self._open and error > MOST_ERROR]
        more_growth = min(self.settings.end_time / state.time, MOST_PROJECTION) if state.time else 1
        for cause in at_fault:
            self._open.remove(cause)
            if cause == _STEP:
                remedy = self._smaller_step(state, step_factor(audit, AIM, more_growth))
            else:
                order = self._problem.first.choices.degree + 1
                remedy = self._finer_mesh((more_growth * audit.from_mesh / AIM) ** (1 / order))
            warn(
                f"The tumour's mass may be off by about {min(errors[cause], 1):.0%} at time "
                f"{state.time:.6g}, because {cause}. {remedy}"
            )

    def _smaller_step(self, state: State, factor: float) -> str:
        steps = self.settings.steps
        if self._step_remedy:
            return self._step_remedy
        if steps.adaptive:
            tolerance = round_down(steps.adaptive_tolerance * factor ** (state.audit.order + 1))
            self._step_remedy = f"Use adaptive_tolerance={max(tolerance, 1e-10):g}."
            return self._step_remedy
        # A u that has blown up says little, and a calm one does not show how high u will go.
        now, before = (self.scheme.method_on(each.space).stable_step(each) for each in (state, self._calm))
        step = round_down(min(factor * steps.time_step, 0.9 * max(now, 0.75 * before)))
        is_allowed = steps.end_time / step <= MOST_STEPS
        self._step_remedy = f"Use time_step={step:g}." if is_allowed else self._hand_over()
        return self._step_remedy

    def _finer_mesh(self, factor: float) -> str:
        """The remedy that divides the cells' size by that factor, if there is room for it."""
        settings = self.settings
        first = self._problem.first
        if settings.cell_size is None:
            halvings = math.ceil(math.log2(factor))
            factor = 2**halvings
            remedy = f"Use refinements={first.choices.refinements + halvings}."
        else:
            factor /= 0.9
            remedy = f"Use cell_size={settings.cell_size / factor:.2g}."
        cells = first.extent.cells * factor**first.extent.dimension / first.ranks.size
        fits = has_room(first.extent.dimension, cells, settings, first.choices, first.ranks.on_this_machine())
        if not first.ranks.any(not fits):
            return remedy
        return self._hand_over() if first.ranks.size == 1 else "Run on one rank, where the mesh can adapt."

    def _hand_over(self) -> str:
        names = "time_step", "adaptive", "adapt_mesh"
        given = [name for name in names if getattr(self.settings, name) is not None]
        given += ["scheme"] * (self.settings.scheme == "euler")
        return f"Leave out {' and '.join(given)}, so that the steps and the mesh choose themselves."

    def _warn_of_cells(self) -> bool:
        """The stretch over which u goes from one well to the other needs a node."""
        width = model_of(self.settings).interface_width()
        spacing = self._problem.first.spacing
        if spacing > width:
            warn(
                f"The interface is too thin for the cells. {self._finer_mesh(spacing / width)} It is "
                f"{width:.3g} model lengths wide, and nodes are typically {spacing:.3g} apart, so it will "
                "stick to the mesh."
            )
        return spacing > width

    def _warn_of_initial_mass(self, start: State) -> bool:
        """Compare ∫ u with that of the data between the nodes, in the cells where u changes most."""
        first = self._problem.first
        sampler = self._problem.initial.sampler(self.settings.model_class.fields[0], first)
        if self._problem.initial.mask or not sampler.may_hide_features:  # then u has the mass of its data
            return False
        space = first.space
        nodes = first.nodes
        u = start.fields[space.numbers, 0]
        spread = np.ptp(u.take(nodes.cells.T), axis=0)
        steep = np.flatnonzero(spread > 0.01 * first.ranks.max(spread.max(initial=0)))
        stride = 16 * len(steep) // _PROBES + 1
        cells = steep[::stride]
        spacing = spacing_for(first, _PROBES, cells)
        surplus = 0.0
        try:
            for probes in probe(sampler, first, spacing, cells, read_images=False):
                basis = nodes.element.values(probes.barycentric)
                interpolant = np.einsum("ci,qi->cq", u[nodes.cells[probes.cells]], basis)
                surplus += (probes.weights * (interpolant - probes.values)).sum()
        except ValueError:  # the data need to make sense only at the nodes
            surplus = 0.0
        surplus = first.ranks.sum(stride * surplus) / first.length_scale**first.extent.dimension
        size = space.dot(space.lumped_mass, np.abs(start.fields[:, 0])) - surplus
        if not abs(surplus) > MOST_ERROR * size > 0:
            return False
        warn(
            f"The tumour's mass is off by about {surplus / size:+.0%} at time 0, because the mesh is too "
            f"coarse for initial_tumour. {self._finer_mesh(min(abs(surplus) / size / AIM, 8))}"
        )
        return True
