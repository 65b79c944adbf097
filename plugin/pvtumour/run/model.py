"""From the settings to the equations on one mesh."""

from typing import Any

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling import coefficients
from pvtumour.sampling.evaluation import Field
from pvtumour.settings import Settings, formula
from savfem.model.equations import Fluid, Model
from savfem.model.potentials import Function, GivenPotential, Logarithmic, Potential, Quartic
from savfem.model.treatment import Treatment

_IN_TISSUE = (
    *("tumour_mobility", "nutrient_mobility", "death", "treatment_map", "consumption", "supply"),
    *("tumour_source", "nutrient_source"),
)


def model_on(discretisation: Discretisation, settings: Settings, potential: Potential) -> Model:
    in_tissue: dict[str, Any] = {
        name: coefficients.in_tissue(name, discretisation, settings) for name in _IN_TISSUE
    }
    return Model(
        epsilon=settings.epsilon,
        delta=settings.delta,
        chemotaxis=settings.chemotaxis,
        potential=potential,
        proliferation=_proliferation(discretisation, settings),
        treatment=Treatment(settings.treatment or ()),
        supply_level=coefficients.supply_level(discretisation, settings),
        boundary_supply=coefficients.boundary_supply(discretisation, settings),
        held_nutrient=coefficients.held_nodes(discretisation, settings),
        has_entropy=settings.nutrient_energy == "entropy",
        fluid=Fluid(settings.viscosity, settings.friction, settings.density) if settings.viscosity else None,
        **in_tissue,
    )


def potential_of(settings: Settings) -> Potential:
    if settings.well == "logarithmic":
        return Logarithmic(
            kappa=settings.kappa, temperature=settings.temperature, quadratic=settings.quadratic_energy
        )
    if settings.potential is None:
        return Quartic(kappa=settings.kappa, quadratic=settings.quadratic_energy)
    function, slope = (_of_u(name, getattr(settings, name)) for name in ("potential", "potential_derivative"))
    return GivenPotential(function=function, slope=slope)


def _of_u(name: str, value: Function | str) -> Function:
    if callable(value):
        return value
    formula.of_u(value, np.empty(0), setting=name)  # refuse it now if it is no formula
    return lambda u: formula.of_u(value, u, setting=name)


def _proliferation(discretisation: Discretisation, settings: Settings) -> float | np.ndarray | Function:
    rate = settings.proliferation
    if not isinstance(rate, str | np.ndarray):
        return rate
    field, vertices = (
        Field("proliferation", rate, discretisation),
        np.eye(discretisation.nodes.mesh.dimension + 1),
    )
    with discretisation.ranks.together():
        rates = field.in_cells(slice(None), vertices)
        if (rates < 0).any():
            raise ValueError(
                f"proliferation must be at least 0 everywhere, but it reaches {rates.min():.6g}."
            )
    return np.ascontiguousarray(rates[discretisation.space.cell_order])
