"""What `accuracy` chooses. The constants are fitted to the cases of `verification/accuracy.py`."""

from typing import Any

USUAL = 0.01  # an adaptive mesh aims at this accuracy if none is given
CHOSEN = "scheme", "adaptive", "adaptive_tolerance", "time_step", "adapt_mesh", "degree", "tolerance"
PRESET_RESOLUTION = 16  # of the coarsest mesh


def choices(accuracy: float, given: dict[str, Any], needs_degree_1: bool) -> dict[str, Any]:
    """Values for the settings that the user has not `given`. Bounds and flow need degree 1."""
    is_euler = given.get("scheme") == "euler"
    chosen = {
        "scheme": "bdf2",
        "adaptive": "time_step" not in given,
        # The final error grows as the tolerance to the power p/(p + 1), for a scheme of order p.
        "adaptive_tolerance": max(accuracy**2 * 0.2 if is_euler else accuracy**1.5 * 0.3, 1e-10),
        "adapt_mesh": True,
        "degree": 1 if needs_degree_1 else 2 if accuracy > 0.003 else 3,
        "tolerance": max(accuracy**1.5 * 3e-5, 1e-9),
    }
    return {name: value for name, value in chosen.items() if given.get(name, "auto") == "auto"}


def mesh_tolerance(accuracy: float | None, degree: int) -> float:
    """The allowed error of interpolation. That of the solution builds up from it as the front moves."""
    return (accuracy or USUAL) * {1: 0.3, 2: 0.5, 3: 0.5}[degree]
