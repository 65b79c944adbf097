"""Tumour growth simulated inside the visualisation pipeline."""

from importlib import import_module
from typing import Any

from savfem.startup import collector_paused

__version__ = "0.1.0"

# Names resolve on first use: ParaView's Python has no pyvista, and the launchers need no VTK.
_HOMES = {
    "Seed": "pvtumour.settings.declaration",
    "Simulation": "pvtumour.simulation",
    "SimulationWarning": "savfem.errors",
    "TumourGrowthFilter": "pvtumour.algorithms",
    "TumourGrowthSource": "pvtumour.algorithms",
    "convergence_study": "pvtumour.convergence",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pvtumour' has no attribute {name!r}")
    with collector_paused():
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
