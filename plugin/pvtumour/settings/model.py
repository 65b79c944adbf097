"""The settings that are terms of the equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pvtumour.settings.declaration import MODEL, FieldValue, setting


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
    potential: Callable[..., Any] | None = setting(
        None, "callable", MODEL,
        "A function g(u) of a NumPy array, in place of the potential that κ and ω define.", "g")
    potential_derivative: Callable[..., Any] | None = setting(
        None, "callable", MODEL, "The derivative of that function.", "g′")
    # fmt: on
