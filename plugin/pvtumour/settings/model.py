"""The settings that are terms of the equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pvtumour.settings.declaration import MODEL, SUPPLY, TREATMENT, FieldValue, setting
from pvtumour.settings.doses import Dose


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelSettings:
    # fmt: off
    epsilon: float = setting(
        0.02, "float", MODEL, "The width of the tumour's edge, in model lengths.", "ε", above=0)
    kappa: float = setting(
        0.25, "float", MODEL,
        "The height of the double well that separates tumour from healthy tissue.", "κ", above=0)
    delta: float = setting(
        0.4, "float", MODEL, "The nutrient's energy is n²/(2δ), so it diffuses at the rate 1/δ.", "δ",
        above=0)
    proliferation: FieldValue = setting(
        50.0, "field", MODEL,
        "How fast the tumour turns nutrient into growth: a number or, for tissue that varies, an array's "
        "name or a formula.", "p₀", at_least=0)
    chemotaxis: float = setting(
        0.02, "float", MODEL, "How strongly tumour and nutrient attract each other.", "χ₀", at_least=0)
    quadratic_energy: float = setting(
        0.0, "float", MODEL, "Adds ω u²/2 to the potential.", "ω", at_least=0, advanced=True)
    potential: Callable[..., Any] | str | None = setting(
        None, "function", MODEL,
        "A formula in u, or a function of a NumPy array, in place of the potential that κ and ω define.", "g",
        advanced=True, unset="the double well")
    potential_derivative: Callable[..., Any] | str | None = setting(
        None, "function", MODEL, "The derivative of that potential.", "g′", advanced=True,
        unset="the double well's")
    tumour_mobility: FieldValue = setting(
        1.0, "field", MODEL,
        "How easily tumour moves. It may vanish, as 4*u*(1 - u) does. Like the rates of supply and death, it "
        "may use x, y, z, the mesh's arrays, t, u and n.", "m_u", at_least=0, advanced=True)
    nutrient_mobility: FieldValue = setting(
        1.0, "field", MODEL, "How easily nutrient moves.", "m_n", at_least=0, advanced=True)
    tumour_source: FieldValue = setting(
        0.0, "field", MODEL, "Any other source of tumour, or a sink if negative.", "s_u", advanced=True)
    nutrient_source: FieldValue = setting(
        0.0, "field", MODEL, "Any other source of nutrient, or a sink if negative.", "s_n", advanced=True)

    supply: FieldValue = setting(
        0.0, "field", SUPPLY,
        "The rate at which vessels in the tissue bring the nutrient towards its level in the blood: a "
        "number, or a formula in x, y, z, the mesh's arrays, t, u and n.", "b", at_least=0)
    consumption: FieldValue = setting(
        0.0, "field", SUPPLY, "The rate at which tumour uses nutrient without growing.", "c", at_least=0)
    held_nutrient: FieldValue | None = setting(
        None, "field", SUPPLY,
        "Where this is not 0, the nutrient stays at its level in the blood: boundary, the name of a boundary "
        "set, or a formula.", unset="nowhere")
    supply_level: FieldValue = setting(
        1.0, "field", SUPPLY, "The nutrient's level in the blood. A formula may use t, but not u or n.", "n̄",
        at_least=0, advanced=True)
    boundary_supply: FieldValue = setting(
        0.0, "field", SUPPLY, "The rate of supply through the boundary.", "h", at_least=0, advanced=True)

    death: FieldValue = setting(
        0.0, "field", TREATMENT,
        "The rate at which tumour dies: a number, or a formula such as 30*(n < 0.3).", "a", at_least=0)
    treatment: tuple[Dose, ...] | None = setting(
        None, "doses", TREATMENT,
        "Rows of start, duration and rate, such as 0.05 0.01 40; 0.1 0.01 40. During each, the rate is added "
        "to that of death.", unset="none")
    treatment_map: FieldValue = setting(
        1.0, "field", TREATMENT, "Where treatment acts, such as a dose map. It multiplies the rate.",
        at_least=0, advanced=True)
    # fmt: on
