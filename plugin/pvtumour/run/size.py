"""How much memory a run will need, known before anything is built."""

import math

from pvtumour.settings import Settings
from savfem.linalg.direct import direct_solver_bytes
from savfem.memory import require_memory

# Matrix entries per node, by dimension and degree.
_ROW_LENGTHS = {1: (3, 4, 5), 2: (7, 12, 17), 3: (15, 29, 49)}
_MOST_ENTRIES = 2**31 - 1  # indices have 32 bits


def require_room(dimension: int, cells: float, settings: Settings) -> None:
    """Refuse a run on that many unrefined cells unless it fits, leaving the cache aside."""
    degree = settings.degree
    cells *= 2.0 ** (dimension * min(settings.refinements, 100))
    nodes = cells * degree**dimension / math.factorial(dimension)
    entries, per_cell = nodes * _ROW_LENGTHS[dimension][degree - 1], math.comb(dimension + degree, degree)
    needed = 1000 * nodes + 60 * entries + (2 * per_cell**2 + 25 * per_cell) * cells
    remedy = "Use a coarser mesh or a lower resolution, fewer refinements or a lower degree"
    if settings.solver == "direct":
        needed += direct_solver_bytes(dimension, nodes)
        remedy += ", or the iterative solver"
    require_memory(needed, f"a run with about {nodes:.3g} nodes", f"{remedy}.")
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"About {nodes:.3g} nodes are too many for one process. {remedy}, or use more MPI ranks."
        )
