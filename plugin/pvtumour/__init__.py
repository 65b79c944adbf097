"""Tumour growth simulated inside the visualisation pipeline."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
__all__ = [
    "Seed",
    "Simulation",
    "SimulationWarning",
    "TumourGrowthFilter",
    "TumourGrowthSource",
    "convergence_study",
]

if TYPE_CHECKING:
    from pvtumour.algorithms import TumourGrowthFilter, TumourGrowthSource
    from pvtumour.convergence import convergence_study
    from pvtumour.settings.declaration import Seed
    from pvtumour.simulation import Simulation
    from savfem.errors import SimulationWarning
else:  # a type checker that saw this would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'pvtumour' has no attribute {name!r}")
        with collector_paused():
            return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
