"""The numerical settings that can be chosen only once the mesh is known."""

import math
from dataclasses import replace

from pvtumour.discrete.choices import FILLING, IMPLICIT, SHELLS, SPLITTING, Choices
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.discrete.extent import Extent
from pvtumour.settings import Settings
from pvtumour.settings.numerics import USUAL_ACCURACY, given_or
from pvtumour.settings.presets import COARSEST
from pvtumour.start.scale import length_scale_for
from pvtumour.start.sizing import USUAL_TAIL_SIZES, front_width, lesion_sizing, usual_values
from pvtumour.start.survey import MeshSurvey
from savfem.control.audit import first_sensitivity
from savfem.control.sizing import ROUNDING

# At the usual accuracy, the front needs so many nodes across its width, by degree.
NODES_ACROSS = {1: 3.5, 2: 2.2, 3: 2.0}
MANY_CELLS = {1: math.inf, 2: 4000, 3: 20_000}  # on a mesh with more, degree 2 is wasted far from the tumour
MOST_EVEN_CELLS = {1: 5000, 2: 150_000, 3: 2_000_000}
MOST_WASTE = 2  # each rank may get so many times the cells of the whole input
SENSITIVE = 1.5  # a front above this needs too many linear cells
# Whoever gives one of these gets the model's equations as they are written.
_NUMERICS = "accuracy", "time_step", "adaptive", "adaptive_tolerance", "degree", "tolerance"


def choose(sharp: Discretisation, settings: Settings, box: int | None) -> Choices:
    """Whatever the settings leave open. All ranks must call this.

    `sharp` has the input's cells and the choices SHARP. `box` gives the cells per side of a preset's box, if
    the mesh is that and carries no data.
    """
    survey = MeshSurvey(sharp, settings)
    completed = settings.unsampled_model().complete(survey)
    settings = settings.replace(**completed)
    method = _method(settings, survey, sharp.extent, has_own_width=not completed)
    choices = Choices(
        length_scale_for(sharp, settings),
        refinements=settings.refinements,
        resamples=True,
        follows_data=True,
        completed=completed,
        method=method,
    )
    if method == SHELLS:
        return choices
    if method == FILLING:
        wanted = lesion_sizing(settings).cell_size(survey.tumour_radius() or 0.0, survey.dimension)
        is_fine = sharp.extent.edge * 0.5**settings.refinements <= ROUNDING * float(wanted)
        return replace(choices, adapt_mesh=True, shows_input=is_fine and settings.adapt_mesh is None)
    if sharp.extent.ball:  # its cells are only a start, and cheap
        return replace(choices, degree=_fixed_degree(settings, method) or 2, adapt_mesh=True, resamples=False)
    if settings.steps.accuracy is None:
        return _as_given(choices, settings)

    is_mesh_left_to_us = method == SPLITTING and settings.adapt_mesh is None
    even = _evenly_fine(choices, settings, survey, sharp.extent) if is_mesh_left_to_us else None
    return even or _under_control(choices, settings, sharp, box)


def _evenly_fine(choices: Choices, settings: Settings, survey: MeshSurvey, extent: Extent) -> Choices | None:
    """One mesh for the whole run, if it resolves the front and the data. Remeshing costs more than steps."""
    d = extent.dimension
    width = min(front_width(settings), settings.unsampled_model().later_interface_width(survey))
    widest = min(ROUNDING * USUAL_TAIL_SIZES[d] * width, 1.01 * survey.finest_detail())
    if widest == 0:
        return None
    refinements = max(math.ceil(math.log2(extent.coarsest / widest)), settings.refinements)
    if refinements == settings.refinements:
        return choices
    if extent.cells * 2 ** (d * refinements) > MOST_EVEN_CELLS[d]:
        return None
    shows_input = extent.edge / 2**settings.refinements <= width
    return replace(choices, refinements=refinements, shows_input=shows_input)


def _method(settings: Settings, survey: MeshSurvey, extent: Extent, has_own_width: bool) -> str:
    is_given = any(getattr(settings, name) is not None for name in _NUMERICS)
    if is_given or settings.scheme != "auto" or settings.solver != "auto":
        return IMPLICIT
    model = settings.unsampled_model()
    if model.logistic():
        return SPLITTING if survey.is_steady() else IMPLICIT
    if has_own_width or not (model.sharp_limit() and survey.is_steady()):
        return IMPLICIT
    if extent.ball is None:
        return IMPLICIT if settings.adapt_mesh is False else FILLING
    is_ball = settings.initial_tumour is None and settings.resection is None
    is_even = survey.finest_detail() == math.inf
    return SHELLS if is_ball and is_even and not extent.ball.has_wall else IMPLICIT


def _as_given(choices: Choices, settings: Settings) -> Choices:
    """For a user who has taken over."""
    adapt_mesh = bool(settings.adapt_mesh)
    is_papers = not adapt_mesh and settings.model_class.is_dimensionless
    return replace(
        choices,
        degree=settings.degree or 1,
        adapt_mesh=adapt_mesh,
        resamples=not is_papers or settings.refinements > 0,
        follows_data=not is_papers,
    )


def _under_control(choices: Choices, settings: Settings, sharp: Discretisation, box: int | None) -> Choices:
    """For an accuracy, given or usual."""
    extent = sharp.extent
    ranks = sharp.ranks.size
    accuracy = settings.steps.accuracy or USUAL_ACCURACY
    width = front_width(settings)
    halvings = min(settings.refinements, 100)  # more would overflow before the memory is checked
    edge = extent.edge / choices.length_scale / 2**halvings

    def widest_spacing(degree: int) -> float:
        return width / NODES_ACROSS[degree] * (accuracy / USUAL_ACCURACY) ** (1 / (degree + 1))

    adapt_mesh = given_or(settings.adapt_mesh, ranks == 1)
    is_mesh_left_to_us = settings.accuracy is None and settings.adapt_mesh is None
    shows_input = is_mesh_left_to_us and edge / (settings.degree or 1) <= width
    resolution = None
    if box and box > COARSEST and adapt_mesh and shows_input:
        resolution = max(COARSEST, box // 4)

    if fixed := _fixed_degree(settings, choices.method):
        degree = fixed
    elif settings.accuracy is not None:
        degree = 2 if accuracy > 0.003 else 3
    elif resolution:
        degree = 2
    elif settings.adapt_mesh is False or edge <= widest_spacing(1):
        degree = 1
    else:
        degree = 1 if adapt_mesh and _is_cheaper_at_degree_1(settings, extent, halvings) else 2

    refinements = settings.refinements
    if not adapt_mesh and settings.adapt_mesh is None:  # cells are not passed between ranks, so all are cut
        more = max(0, math.ceil(math.log2(edge / degree / widest_spacing(degree))))
        adapt_mesh = extent.dimension * more > math.log2(MOST_WASTE * ranks)  # one rank is then sooner
        refinements += 0 if adapt_mesh else more
    return replace(
        choices,
        degree=degree,
        refinements=refinements,
        adapt_mesh=adapt_mesh,
        resolution=resolution,
        shows_input=shows_input,
    )


def _fixed_degree(settings: Settings, method: str) -> int | None:
    needs_linear = method == SPLITTING or settings.unsampled_model().nonlinear_features()
    return settings.degree or (1 if needs_linear else None)


def _is_cheaper_at_degree_1(settings: Settings, extent: Extent, halvings: int) -> bool:
    model = settings.unsampled_model()
    if first_sensitivity(model, usual_values(settings)) > SENSITIVE:
        return False
    if not model.has_phase_field() and extent.dimension < 3:  # its wide tail would need too many
        return False
    return extent.cells * 2 ** (extent.dimension * halvings) > MANY_CELLS[extent.dimension]
