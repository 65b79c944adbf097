"""The settings that change the model's energy or add a flow. Each needs another scheme than the paper's."""

from dataclasses import dataclass

from pvtumour.settings.declaration import FLOW, MODEL, setting


@dataclass(frozen=True, kw_only=True, eq=False)
class VariantSettings:
    # fmt: off
    well: str = setting(
        "quartic", "choice", MODEL,
        "The shape of the double well. The logarithmic one keeps the tumour fraction between 0 and 1.",
        choices=("quartic", "logarithmic"))
    temperature: float = setting(
        0.03, "float", MODEL,
        "The weight of the logarithms in that well. More moves its minima away from 0 and 1, so that tumour "
        "grows in healthy tissue too. From κ/2 on it has only one.", "θ", above=0, advanced=True)
    nutrient_energy: str = setting(
        "quadratic", "choice", MODEL,
        "Entropy gives Keller–Segel chemotaxis, which keeps the nutrient above 0. It needs the logarithmic "
        "well.", choices=("quadratic", "entropy"), advanced=True)

    viscosity: float | None = setting(
        None, "float", FLOW,
        "Makes the tissue a fluid that carries tumour and nutrient along, in a plane domain or a solid.", "η",
        above=0, unset="no flow")
    friction: float = setting(
        0.0, "float", FLOW, "The drag on that fluid, as in a porous medium.", "ν", at_least=0, advanced=True)
    density: float = setting(
        0.0, "float", FLOW, "The fluid's inertia: 0 gives Brinkman flow, and more gives Navier–Stokes.", "ρ",
        at_least=0, advanced=True)
    # fmt: on
