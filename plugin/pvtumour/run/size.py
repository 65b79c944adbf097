"""How much memory a run will need, known before anything is built."""

import math

from pvtumour.settings import Settings
from savfem.linalg.direct import direct_solver_bytes
from savfem.memory import memory_limit, require_memory

# Matrix entries per node, by dimension and degree.
_ROW_LENGTHS = {1: (3, 4, 5), 2: (7, 12, 17), 3: (15, 29, 49)}
_MOST_ENTRIES = 2**31 - 1  # indices have 32 bits
_COMFORTABLE_BYTES = 1e9
_REMEDY = "Use a coarser mesh or a lower resolution, fewer refinements or a lower degree"


def require_room(dimension: int, cells: float, settings: Settings, remedy: str = _REMEDY) -> None:
    """Refuse a run on that many unrefined cells unless it fits, leaving the cache aside."""
    nodes, entries, needed = _demands(dimension, cells, settings)
    if settings.solver == "direct":
        remedy += ", or the iterative solver"
    require_memory(needed, f"a run with about {nodes:.3g} nodes", f"{remedy}.")
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"About {nodes:.3g} nodes are too many for one process. {remedy}, or use more MPI ranks."
        )


def comfortable_cells(dimension: int, settings: Settings) -> float:
    """A number of unrefined cells whose run leaves plenty of memory, and takes steps in seconds."""
    cells = 1e8
    while cells > 1 and _demands(dimension, cells, settings)[2] > min(memory_limit() / 4, _COMFORTABLE_BYTES):
        cells /= 1.2
    return cells


def _demands(dimension: int, cells: float, settings: Settings) -> tuple[float, float, float]:
    """The nodes, the entries of a matrix, and the bytes."""
    degree = settings.degree
    cells *= 2.0 ** (dimension * min(settings.refinements, 100))
    nodes = cells * degree**dimension / math.factorial(dimension)
    entries, per_cell = nodes * _ROW_LENGTHS[dimension][degree - 1], math.comb(dimension + degree, degree)
    needed = 1000 * nodes + 60 * entries + (2 * per_cell**2 + 25 * per_cell) * cells
    if settings.solver == "direct":
        needed += direct_solver_bytes(dimension, nodes)
    return nodes, entries, needed
