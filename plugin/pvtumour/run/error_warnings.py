"""A warning when the tumour's mass may be far off, with the cause and a remedy."""

import math

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.settings import Settings
from pvtumour.start.resolution import MOST_ERROR, width_and_spacing
from savfem.control.audit import error_from_step, step_factor
from savfem.control.fixed import round_down
from savfem.errors import warn
from savfem.state import Audit, State

AIM = 0.03  # of a remedy
MOST_PROJECTION = 3  # the error at the end is taken to be at most this many times the one so far


class ErrorWarnings:
    """Warns once of the step and once of the mesh. What `accuracy` has chosen is not in doubt."""

    def __init__(self, discretisation: Discretisation, settings: Settings) -> None:
        self._can_adapt = discretisation.ranks.size == 1
        width, spacing = width_and_spacing(discretisation, settings)
        self._told = {_MESH} if spacing > width and not settings.adapt_mesh else set()  # at time 0

    def tell(self, state: State, settings: Settings, is_step_blamed: bool) -> None:
        """`is_step_blamed` says that the step has had a warning for another symptom."""
        from_step = error_from_step(state.audit)
        from_mesh = state.audit.from_mesh
        if max(from_step, from_mesh) <= MOST_ERROR:
            return
        is_chosen = settings.accuracy is not None
        errors = {}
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
