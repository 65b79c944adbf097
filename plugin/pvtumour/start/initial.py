"""The fields at time 0, and a word about any that cannot be what was meant."""

from collections.abc import Iterable

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.organ.images import box_text
from pvtumour.sampling.model import model_of, variable_names
from pvtumour.sampling.sampler import Sampler
from pvtumour.settings import Settings, formula
from pvtumour.start.masks import smoothed
from pvtumour.start.seed import inside_closed_surface, place_seed
from savfem.errors import warn
from savfem.modelling.model import Bound
from savfem.modelling.terms import Field

# How far u may lie outside 0 to 1 without a warning, and at all. Sums of seeds and projections overshoot.
_TOLERATED, _REFUSED = 0.5, 50
_FAINTEST = 1e-3  # a tumour whose fraction stays below this is not there
_MARGIN = 1e-6
_MOST_SEEDS_CHECKED = 20


class InitialData:
    """The evolving fields at time 0, on any mesh of a run. All ranks must make the same calls.

    `settings` has the seed or the smooth `mask`, if there is one, as its initial tumour.
    """

    def __init__(self, coarsest: Discretisation, settings: Settings) -> None:
        self._given = settings
        self.mask = None
        if settings.initial_tumour is None:
            settings = settings.replace(initial_tumour=place_seed(coarsest, settings))
        else:
            sampler = initial_sampler(settings.model_class.fields[0], coarsest, settings)
            self.mask = smoothed(sampler, coarsest, settings.unsampled_model(), settings.initial_margin)
        if settings.initial_margin and not self.mask:
            raise ValueError(
                "initial_margin moves the smoothed outline of a mask, and this run starts from none. "
                "Leave it out."
            )
        self.settings = settings.replace(initial_tumour=self.mask) if self.mask else settings

    def sampler(self, field: Field, discretisation: Discretisation, earlier: Iterable[str] = ()) -> Sampler:
        return initial_sampler(field, discretisation, self.settings, earlier)

    def tumour_on(self, discretisation: Discretisation) -> np.ndarray:
        """At the nodes."""
        if self.mask:
            return self.mask.on(discretisation)
        sampler = self.sampler(self.settings.model_class.fields[0], discretisation)
        return sampler.at_nodes({}, self.settings.projection == "ritz")

    def checked_on(self, discretisation: Discretisation) -> dict[str, np.ndarray]:
        """Each at the nodes, by name. Its formula may use the fields before it."""
        settings = self._given
        model = model_of(settings)
        bounds = {bound.field.name: bound for bound in model.bounds()}
        ritz = settings.projection == "ritz"
        tumour, *others = model.evolving()

        u = self.tumour_on(discretisation)
        if model.is_fraction():
            _check_range(u, discretisation, settings, is_bounded=tumour.name in bounds)
        if not _warn_of_buried_seeds(discretisation, settings):
            _check_presence(u, discretisation, settings)
        initial = {tumour.name: _moved_inside(u, bounds.get(tumour.name), discretisation)}

        for field in others:
            values = self.sampler(field, discretisation, initial).at_nodes(initial, ritz)
            initial[field.name] = _moved_inside(values, bounds.get(field.name), discretisation)
        with discretisation.ranks.together():
            model.check_initial(u)
        return initial


def initial_sampler(
    field: Field, discretisation: Discretisation, settings: Settings, earlier: Iterable[str] = ()
) -> Sampler:
    """That of the setting which gives this field at time 0. It may use the `earlier` fields."""
    assert field.initial is not None
    barred = variable_names(settings.model_class)
    return Sampler(field.initial, getattr(settings, field.initial), discretisation, list(earlier), barred)


def _moved_inside(values: np.ndarray, bound: Bound | None, discretisation: Discretisation) -> np.ndarray:
    """The values, kept `_MARGIN` away from any bounds, where a logarithm is infinite."""
    if bound is None:
        return values
    ranks = discretisation.ranks
    sharing = discretisation.space.sharing
    inside = np.clip(values, _MARGIN, bound.upper - _MARGIN)
    distances = np.abs(inside - values)
    farthest = ranks.max(distances.max(initial=0))
    low = ranks.min(values.min(initial=np.inf))
    high = ranks.max(values.max(initial=-np.inf))
    reason = f"{bound.feature.name} needs {bound}"
    found = f"{bound.field.initial} runs from {low:.4g} to {high:.4g}"
    size = 1 if bound.upper == 1 else max(high, 1e-5)
    if farthest > _TOLERATED * size:
        raise ValueError(f"{reason}, but {found}. Scale it, or cut it off with max(..., 0).")
    if sharing:  # each node counts once
        distances = distances[discretisation.space.order[sharing.owned]]
    if moved := ranks.sum(np.count_nonzero(distances > 1e-3 * _MARGIN)):
        warn(
            f"The initial data were moved inside their bounds: {reason}, and {found}. Values at {moved:,} "
            f"nodes now lie {_MARGIN:g} inside, a change of at most {farthest:.2g}. Data such as "
            "0.05 + 0.9*(...) stay as they are."
        )
    return inside


def _check_range(u: np.ndarray, discretisation: Discretisation, settings: Settings, is_bounded: bool) -> None:
    low = discretisation.ranks.min(u.min(initial=np.inf))
    high = discretisation.ranks.max(u.max(initial=-np.inf))
    excess = max(-low, high - 1)
    if excess <= _TOLERATED:
        return
    value = settings.initial_tumour
    domain = discretisation.domain
    name = "array"
    if isinstance(value, str) and value in domain.point_data | domain.cell_data:
        name = value if value.isidentifier() else f'"{value}"'
    message = (
        f"initial_tumour runs from {low:.4g} to {high:.4g}, but it is a fraction: 0 in healthy tissue and 1 "
        f"in the tumour. For a mask or a label map, use the formula `{name} > 0`, or `{name} == 2` for one "
        "label. Scale other values to lie between 0 and 1."
    )
    if excess > _REFUSED or is_bounded:
        raise ValueError(message)
    warn(f"{message} If the steps go wrong, this is the cause, and not the time step.")


def _check_presence(u: np.ndarray, discretisation: Discretisation, settings: Settings) -> None:
    largest = discretisation.ranks.max(np.abs(u).max(initial=0))
    # Without a phase field, any trace grows.
    faintest = _FAINTEST if settings.model_class.has_phase_field() else 1e-30
    if largest < faintest and not isinstance(settings.initial_tumour, float):
        finer = "more refinements" if settings.cell_size is None else "a smaller cell_size"
        warn(
            "The initial tumour is empty. Check the place and units of initial_tumour, and any label or "
            f"threshold in it. If it is smaller than the cells, use {finer}. It is at most {largest:.2g} on "
            f"the domain, which spans {box_text(discretisation.extent.low, discretisation.extent.high)}."
        )


def _warn_of_buried_seeds(discretisation: Discretisation, settings: Settings) -> bool:
    """Whether the formula has a seed well inside a closed surface."""
    text = settings.initial_tumour if isinstance(settings.initial_tumour, str) else ""
    for seed in formula.seeds_in(text)[:_MOST_SEEDS_CHECKED]:
        if message := inside_closed_surface(discretisation, seed[:3], seed[3]):
            warn(message)
            return True
    return False
