"""Every combination of settings that is refused, and why. The table in docs/variants.md says the same."""

from collections.abc import Iterator
from typing import Any, Protocol

from savfem.modelling.model import Conflict, Feature, Model

HIGHER_DEGREE = Feature("a degree above 1", "use degree=1")
# For each setting, the value that needs the whole mesh in one process, and what it needs it for.
NOT_ACROSS_RANKS = {
    "solver": ("direct", "SciPy factorises in one process"),
    "projection": ("ritz", "the projection is solved in one process"),
    "merge_points": (False, "the pieces are joined where their points coincide"),
    "adapt_mesh": (True, "cells are not passed between ranks"),
}


class Checked(Protocol):
    """`Settings`, each of which is valid by itself."""

    def __getattr__(self, name: str) -> Any: ...

    def foreign(self) -> set[str]: ...

    def unsampled_model(self) -> Model: ...


def refuse_unsupported(settings: Checked, ranks: int = 1, curved: str = "") -> None:
    """Raise ValueError for the first combination that cannot be run.

    Parameters
    ----------
    settings
        Those of the run.
    ranks
        The number of MPI ranks.
    curved
        "a curve" or "a curved surface", once the mesh is known to be one.
    """
    if foreign := sorted(settings.foreign()):
        raise ValueError(
            f'model="{settings.model}" has no setting {" or ".join(foreign)}. Leave it out, or choose '
            "another model."
        )
    for feature, other, reason, is_lacking in _conflicts(settings, ranks, curved):
        if is_lacking:
            raise ValueError(f"{feature.name} needs {other.name}: {reason}. Set that, or {feature.remedy}.")
        raise ValueError(
            f"{feature.name} cannot be combined with {other.name}: {reason}. Either {other.remedy}, or "
            f"{feature.remedy}."
        )
    for name, (value, reason) in NOT_ACROSS_RANKS.items():
        if ranks > 1 and getattr(settings, name) == value:
            raise ValueError(
                f"{name}={value!r} is not supported across MPI ranks: {reason}. Use its default, or one rank."
            )


def _conflicts(settings: Checked, ranks: int, curved: str) -> Iterator[Conflict]:
    model = settings.unsampled_model()
    yield from model.conflicts()
    if settings.dose_map is not None and settings.radiotherapy is None:
        dose_map = Feature("dose_map", "leave dose_map out")
        yield Conflict(dose_map, Feature("radiotherapy", ""), "its rows say when", is_lacking=True)
    if settings.scheme == "euler" and not model.is_dimensionless and model.has_phase_field():
        euler = Feature('scheme="euler"', "leave scheme out")
        chosen = Feature(f'model="{model.name}"', "choose another model")
        yield Conflict(chosen, euler, "the paper's scheme is unstable at its mobility")
    resection = Feature("resection", "leave resection out")
    resection_day = Feature("resection_day", "leave resection_day out")
    if settings.resection is not None and settings.resection_day is None:
        yield Conflict(resection, resection_day, "give both or neither", is_lacking=True)
    if settings.resection is None and settings.resection_day is not None:
        yield Conflict(resection_day, resection, "give both or neither", is_lacking=True)
    if settings.resection is not None:
        for feature in model.nonlinear_features():
            yield Conflict(resection, feature, "Newton's method cannot hold u at 0")
    flow = model.flow()
    if (settings.degree or 1) > 1:
        for bound in model.bounds():
            yield Conflict(bound.feature, HIGHER_DEGREE, "a bound at the nodes would not hold between them")
        if flow:
            yield Conflict(flow.feature, HIGHER_DEGREE, "the flow's element has a linear pressure")
    if flow and ranks > 1:
        on_ranks = Feature(f"{ranks} MPI ranks", "run on one process")
        yield Conflict(flow.feature, on_ranks, "the flow is solved in one process")
    if flow and curved:
        mesh = Feature("this mesh", "take another (cell_size fills a closed surface)")
        yield Conflict(flow.feature, mesh, f"flow needs a plane domain or a solid, and this mesh is {curved}")
