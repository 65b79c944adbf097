"""The numerical settings that can be chosen only once the mesh is known."""

import math
from dataclasses import dataclass, field

from pvtumour.discrete.extent import Extent
from pvtumour.settings import Settings
from pvtumour.settings.numerics import USUAL_ACCURACY, given_or
from pvtumour.settings.presets import COARSEST
from savfem.control.audit import first_sensitivity
from savfem.parallel.ranks import Ranks

# At the usual accuracy, the front needs so many nodes across its width, by degree.
NODES_ACROSS = {1: 3.5, 2: 2.2, 3: 2.0}
MASS_ERRORS = {(2, 1): 0.004, (3, 1): 0.02, (3, 2): 0.012}  # by dimension and degree
MANY_CELLS = {1: math.inf, 2: 4000, 3: 20_000}  # on a mesh with more, degree 2 is wasted far from the tumour
TAIL_SIZES = {1: 0.25, 2: 1.2, 3: 2.0}  # by degree
SOLID_TAIL_SIZE = 0.7  # at degree 1, by default
MOST_WASTE = 2  # each rank may get so many times the cells of the whole input
SENSITIVE = 1.5  # a front above this needs too many linear cells


@dataclass(frozen=True)
class Choices:
    """The mesh on which a run is solved. A saved run keeps them, whatever ranks or release go on with it."""

    length_scale: float = 1.0
    degree: int = 1
    refinements: int = 0
    adapt_mesh: bool = False
    # Cells per side of the box to start from, in place of a preset's.
    resolution: int | None = None
    # Whether frames show the input's mesh, and not the one that is solved on.
    shows_input: bool = False
    # Whether new nodes read the images, and not the input's points around them.
    resamples: bool = False
    # Whether masks get a smooth edge, labels are never blended, and the mesh resolves the coefficients.
    follows_data: bool = False
    # The model's values for those of its numbers that were left open.
    completed: dict[str, float] = field(default_factory=dict)

    def reads(self, is_labels: bool) -> bool:
        """Whether new nodes and cells read such an image. Labels keep their volumes on the input's cells."""
        return self.resamples and (self.adapt_mesh or self.follows_data or not is_labels)


def choose(
    settings: Settings, extent: Extent, length_scale: float, width: float, ranks: Ranks, box: int | None
) -> Choices:
    """Whatever the settings leave open.

    Parameters
    ----------
    settings, extent, length_scale, ranks
        Those of the run.
    width
        That of a front, in model lengths.
    box
        The cells per side of a preset's box, if the mesh is that and carries no data.
    """
    if extent.ball:  # its cells are only a start, and cheap
        degree = 1 if settings.unsampled_model().nonlinear_features() else 2
        degree = settings.degree or degree
        return Choices(length_scale, degree, settings.refinements, adapt_mesh=True, follows_data=True)
    accuracy = settings.steps.accuracy
    refinements = settings.refinements
    halvings = min(refinements, 100)  # more would overflow before the memory is checked
    edge = extent.edge / length_scale / 2**halvings
    if accuracy is None:
        adapt_mesh = bool(settings.adapt_mesh)
        is_papers = not adapt_mesh and settings.model_class.is_dimensionless
        return Choices(
            length_scale,
            degree=settings.degree or 1,
            refinements=refinements,
            adapt_mesh=adapt_mesh,
            resamples=not is_papers or refinements > 0,
            follows_data=not is_papers,
        )

    def widest_spacing(degree: int) -> float:
        return width / NODES_ACROSS[degree] * (accuracy / USUAL_ACCURACY) ** (1 / (degree + 1))

    adapt_mesh = given_or(settings.adapt_mesh, ranks.size == 1)
    is_mesh_left_to_us = settings.accuracy is None and settings.adapt_mesh is None
    shows_input = is_mesh_left_to_us and edge / (settings.degree or 1) <= width
    resolution = None
    if box and box > COARSEST and adapt_mesh and shows_input:
        resolution = max(COARSEST, box // 4)

    if settings.degree:
        degree = settings.degree
    elif settings.unsampled_model().nonlinear_features():  # bounds and flow need it
        degree = 1
    elif settings.accuracy is not None:
        degree = 2 if accuracy > 0.003 else 3
    elif resolution:
        degree = 2
    elif settings.adapt_mesh is False or edge <= widest_spacing(1):
        degree = 1
    else:
        degree = 1 if adapt_mesh and _is_cheaper_at_degree_1(settings, extent, halvings) else 2

    if not adapt_mesh and settings.adapt_mesh is None:  # cells are not passed between ranks, so all are cut
        more = max(0, math.ceil(math.log2(edge / degree / widest_spacing(degree))))
        adapt_mesh = extent.dimension * more > math.log2(MOST_WASTE * ranks.size)  # one rank is then sooner
        refinements += 0 if adapt_mesh else more
    return Choices(
        length_scale,
        degree,
        refinements,
        adapt_mesh,
        resolution,
        shows_input,
        resamples=True,
        follows_data=True,
    )


def mass_error(settings: Settings, dimension: int, degree: int) -> float:
    """See `Sizing`. Where cells are dear, a run without a given accuracy aims at the tumour's mass."""
    if settings.accuracy is not None or settings.steps.accuracy is None:
        return 0.0
    model = settings.unsampled_model()
    is_unpredictable = model.damkoehler(_ones(settings)) == math.inf
    return 0.0 if is_unpredictable else MASS_ERRORS.get((dimension, degree), 0.0)


def tail_size(settings: Settings, dimension: int, degree: int) -> float:
    """See `Sizing`. In front widths."""
    if settings.model_class.has_phase_field():
        return math.inf
    if degree == 1 and mass_error(settings, dimension, degree) and dimension == 3:
        return SOLID_TAIL_SIZE
    finer = min((settings.steps.accuracy or USUAL_ACCURACY) / USUAL_ACCURACY, 1) ** (1 / (2 * degree))
    return TAIL_SIZES[degree] * finer


def _is_cheaper_at_degree_1(settings: Settings, extent: Extent, halvings: int) -> bool:
    model = settings.unsampled_model()
    if first_sensitivity(model, _ones(settings)) > SENSITIVE:
        return False
    if not model.has_phase_field() and extent.dimension < 3:  # its wide tail would need too many
        return False
    return extent.cells * 2 ** (extent.dimension * halvings) > MANY_CELLS[extent.dimension]


def _ones(settings: Settings) -> dict[str, float]:
    """The largest values that the fields usually have."""
    return {field.name: 1.0 for field in settings.model_class.evolving()}


def mesh_tolerance(accuracy: float | None, degree: int) -> float:
    """The allowed error of interpolation. That of the solution builds up from it as the front moves."""
    return (accuracy or USUAL_ACCURACY) * {1: 0.3, 2: 0.5, 3: 0.5}[degree]
