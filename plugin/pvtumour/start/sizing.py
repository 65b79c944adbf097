"""How fine an adaptive mesh must be."""

import math

from pvtumour.discrete.choices import SPLITTING
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import model_of
from pvtumour.settings import Settings
from pvtumour.settings.numerics import USUAL_ACCURACY
from savfem.control.lesions import LesionSizing
from savfem.control.sizing import Sizing

# The allowed error of interpolation, over the accuracy, by degree. That of the solution builds up from it.
TOLERANCES = {1: 0.3, 2: 0.5, 3: 0.5}
MASS_ERRORS = {(2, 1): 0.004, (3, 1): 0.02, (3, 2): 0.012}  # by dimension and degree
# In front widths: by degree, and by dimension for linear cells without a given accuracy.
TAIL_SIZES = {1: 0.25, 2: 1.2, 3: 2.0}
USUAL_TAIL_SIZES = {1: 0.12, 2: 0.25, 3: 0.7}
LUMPED_TOLERANCES = {1: 5e-4, 2: 2e-3}  # by dimension. Explicit steps are cheap, and feel uneven cells more.
SMALLEST_LESION = 5  # in front widths, the least radius that the cells follow


def sizing_for(discretisation: Discretisation, settings: Settings) -> Sizing:
    """Without a given accuracy, a run aims at the tumour's mass, which needs fewer cells."""
    dimension = discretisation.extent.dimension
    degree = discretisation.choices.degree
    model = settings.unsampled_model()
    accuracy = settings.steps.accuracy or USUAL_ACCURACY
    tolerance = TOLERANCES[degree] * accuracy
    tail_size = TAIL_SIZES[degree] * min(accuracy / USUAL_ACCURACY, 1) ** (1 / (2 * degree))
    mass_error = 0.0
    if settings.accuracy is None:
        tolerance *= model.mesh_slack.get(dimension, 1.0)
    if settings.accuracy is None and settings.steps.accuracy is not None:
        if model.damkoehler(usual_values(settings)) != math.inf:
            mass_error = MASS_ERRORS.get((dimension, degree), 0.0)
        if degree == 1:
            tail_size = USUAL_TAIL_SIZES[dimension]
    if discretisation.choices.method == SPLITTING and dimension < 3:
        tolerance = LUMPED_TOLERANCES[dimension]
        mass_error = 0.0
    width = front_width(settings)
    columns = tuple(field.column for field in model.evolving())
    return Sizing(
        tolerance, width, columns, mass_error, math.inf if model.has_phase_field() else width * tail_size
    )


def lesion_sizing(settings: Settings) -> LesionSizing:
    """For `filling`. The width of the front follows from the initial tumour's size."""
    law = model_of(settings).sharp_limit()
    assert law is not None
    return LesionSizing(SMALLEST_LESION * front_width(settings), law.nutrient_depth)


def front_width(settings: Settings) -> float:
    """In model lengths. Without an interface, ε is the only length."""
    model = model_of(settings)
    width = model.interface_width()
    return model.epsilon if width == math.inf else width


def usual_values(settings: Settings) -> dict[str, float]:
    """The largest that the fields usually have."""
    return {field.name: 1.0 for field in settings.model_class.evolving()}
