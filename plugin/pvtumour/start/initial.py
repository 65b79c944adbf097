"""The tumour and the nutrient at time 0, and a word about any that cannot be what was meant."""

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.organ.images import box_text
from pvtumour.run.doubts import check_first_mesh
from pvtumour.sampling.evaluation import Field
from pvtumour.settings import Settings, formula
from pvtumour.start.seed import inside_closed_surface, place_seed
from savfem.errors import warn

# How far u may lie outside 0 to 1 without a warning, and at all. Sums of seeds and projections overshoot.
_TOLERATED, _REFUSED = 0.5, 50
_FAINTEST = 1e-3  # a tumour whose fraction stays below this is not there
_MARGIN = 1e-6
_MOST_SEEDS_CHECKED = 20


def initial_data(discretisation: Discretisation, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """u and n at the nodes."""
    tumour, ritz = settings.initial_tumour, settings.projection == "ritz"
    if tumour is None:
        tumour = str(place_seed(discretisation, settings))
    field = Field("initial_tumour", tumour, discretisation)
    u = field.at_nodes(ritz)
    if settings.potential is None:  # another potential may have its wells anywhere
        _check_range(u, discretisation, settings)
    if not _warn_of_buried_seeds(discretisation, settings):
        _check_presence(u, discretisation, settings)
    given = u
    if settings.well == "logarithmic":
        u = _moved_inside("initial_tumour", u, 1.0, 'well="logarithmic" needs 0 < u < 1')
    n = Field("initial_nutrient", settings.initial_nutrient, discretisation, {"u": u}).at_nodes(ritz)
    if settings.nutrient_energy == "entropy":
        n = _moved_inside("initial_nutrient", n, np.inf, 'nutrient_energy="entropy" needs n > 0')
    if not settings.adapt_mesh:
        check_first_mesh(field, given, discretisation, settings)
    return u, n


def _moved_inside(name: str, values: np.ndarray, highest: float, reason: str) -> np.ndarray:
    """The values, kept `_MARGIN` away from 0 and `highest`, where a logarithm is infinite."""
    inside = np.clip(values, _MARGIN, highest - _MARGIN)
    distances, found = np.abs(inside - values), f"{name} runs from {values.min():.4g} to {values.max():.4g}"
    if distances.max() > _TOLERATED * max(inside.max(), 1e-5 if highest > 1 else 1):
        raise ValueError(f"{reason}, but {found}. Scale it, or cut it off with max(..., 0).")
    if moved := np.count_nonzero(distances > 1e-3 * _MARGIN):
        warn(
            f"The initial data were moved inside their bounds: {reason}, and {found}. Values at {moved:,} "
            f"nodes now lie {_MARGIN:g} inside, a change of at most {distances.max():.2g}. Data such as "
            "0.05 + 0.9*(...) stay as they are."
        )
    return inside


def _check_range(u: np.ndarray, discretisation: Discretisation, settings: Settings) -> None:
    low, high = (
        discretisation.ranks.min(u.min(initial=np.inf)),
        discretisation.ranks.max(u.max(initial=-np.inf)),
    )
    excess = max(-low, high - 1)
    if excess <= _TOLERATED:
        return
    value, domain = settings.initial_tumour, discretisation.domain
    name = "array"
    if isinstance(value, str) and value in domain.point_data | domain.cell_data:
        name = value if value.isidentifier() else f'"{value}"'
    message = (
        f"initial_tumour runs from {low:.4g} to {high:.4g}, but it is a fraction: 0 in healthy tissue and 1 "
        f"in the tumour. For a mask or a label map, use the formula `{name} > 0`, or `{name} == 2` for one "
        "label. Scale other values to lie between 0 and 1."
    )
    if excess > _REFUSED or settings.well == "logarithmic":
        raise ValueError(message)
    warn(f"{message} If the steps go wrong, this is the cause, and not the time step.")


def _check_presence(u: np.ndarray, discretisation: Discretisation, settings: Settings) -> None:
    largest = discretisation.ranks.max(np.abs(u).max(initial=0))
    if largest < _FAINTEST and not isinstance(settings.initial_tumour, float):
        finer = "more refinements" if settings.cell_size is None else "a smaller cell_size"
        warn(
            "The initial tumour is empty. Check the place and units of initial_tumour, and any label or "
            f"threshold in it. If it is smaller than the cells, use {finer}. It is at most {largest:.2g} on "
            f"the domain, which spans {box_text(discretisation.low, discretisation.high)}."
        )


def _warn_of_buried_seeds(discretisation: Discretisation, settings: Settings) -> bool:
    """Whether the formula has a seed well inside a closed surface."""
    text = settings.initial_tumour if isinstance(settings.initial_tumour, str) else ""
    for seed in formula.seeds_in(text)[:_MOST_SEEDS_CHECKED]:
        if message := inside_closed_surface(discretisation, seed[:3], seed[3]):
            warn(message)
            return True
    return False
