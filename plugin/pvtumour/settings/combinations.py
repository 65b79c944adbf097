"""Which settings go together. The table in docs/variants.md says the same."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pvtumour.settings import Settings


class Feature(NamedTuple):
    name: str
    is_on: Callable[["Settings"], bool]
    remedy: str  # how to do without it


LOGARITHMIC = Feature('well="logarithmic"', lambda s: s.well == "logarithmic", 'use well="quartic"')
ENTROPY = Feature(
    'nutrient_energy="entropy"', lambda s: s.nutrient_energy == "entropy", 'use nutrient_energy="quadratic"'
)
FLOW = Feature("viscosity", lambda s: s.viscosity is not None, "leave viscosity out")
VARIANTS = ENTROPY, LOGARITHMIC, FLOW

# What none of the variants supports. Nor do they run on several ranks.
UNSUPPORTED = (
    Feature("accuracy", lambda s: s.accuracy is not None, "use adaptive steps and refinements instead"),
    Feature("adapt_mesh", lambda s: s.adapt_mesh, "use refinements instead"),
    Feature("a degree above 1", lambda s: s.degree > 1, "use degree=1 with refinements"),
    Feature("a potential of your own", lambda s: s.potential is not None, "leave potential out"),
)
# The first needs the second, for that reason.
NEEDS = (
    (ENTROPY, LOGARITHMIC, "with any other well its energy has no lower bound"),
    (Feature("friction", lambda s: s.friction > 0, "leave friction at 0"), FLOW, "without it nothing flows"),
    (Feature("density", lambda s: s.density > 0, "leave density at 0"), FLOW, "without it nothing flows"),
)


def variants_in(settings: "Settings") -> list[Feature]:
    return [variant for variant in VARIANTS if variant.is_on(settings)]


def refuse_unsupported(settings: "Settings", ranks: int = 1) -> None:
    for feature, needed, reason in NEEDS:
        if feature.is_on(settings) and not needed.is_on(settings):
            raise ValueError(f"{feature.name} needs {needed.name}: {reason}. Set that, or {feature.remedy}.")
    on_ranks = Feature(f"{ranks} MPI ranks", lambda _: ranks > 1, "run on one process")
    variants = variants_in(settings)
    for other in (*UNSUPPORTED, on_ranks):
        if variants and other.is_on(settings):
            names = " and ".join(variant.name for variant in variants)
            remedies = " and ".join(variant.remedy for variant in variants)
            raise ValueError(
                f"{names} cannot be combined with {other.name}. Either {other.remedy}, or {remedies}."
            )
