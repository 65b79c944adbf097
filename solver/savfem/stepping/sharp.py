"""What `shells` and `filling` share: tissue that is full, and is living or dead."""

import numpy as np
from scipy import special

from savfem.fem.space import Space
from savfem.modelling.expressions import Value

STARVING = 1.0  # ντ. Cells that die leave nutrient to the others, which a longer part would miss.


def longest_part(turnover: float, fastest: float, starving: float) -> float:
    """That of a step, in which the `fastest` growth or clearance turns so much of the tissue over."""
    return 1 / max(fastest / turnover, starving / STARVING, 1e-300)


def turned_over(
    living: np.ndarray, dead: np.ndarray, g: Value, a: Value, clearance: Value, tau: float
) -> tuple[np.ndarray, np.ndarray]:
    """Both a time τ later, by the exact solution of v′ = (g − a) v and d′ = a v − λ d."""
    gain = (g - a) * tau
    cleared = clearance * tau
    dying = a * tau * np.exp(np.maximum(gain, -cleared)) * special.exprel(-np.abs(gain + cleared))
    return living * np.exp(gain), dead * np.exp(-cleared) + living * dying


def sizes(space: Space, volume: float, dead: float, arrested: float, necrotic: float) -> dict[str, float]:
    """The scalars of a tumour, from its volume and from those of its parts."""
    return {
        "dead_volume": dead,
        "tumour_radius": space.ball_radius(volume),
        "arrested_radius": space.ball_radius(arrested),
        "necrotic_radius": space.ball_radius(necrotic),
    }
