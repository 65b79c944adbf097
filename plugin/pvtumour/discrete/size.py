"""How much memory a run will need, known before anything is built."""

import math
from dataclasses import replace

from pvtumour.discrete.choices import Choices
from pvtumour.mesh.organ.mesher import cell_count
from pvtumour.settings import Settings
from savfem.errors import StepError, warn
from savfem.linalg.direct import direct_solver_bytes
from savfem.memory import PROCESS_BYTES, memory_limit, require_memory

# Matrix entries per node, by dimension and degree.
_ROW_LENGTHS = {1: (3, 4, 5), 2: (7, 12, 17), 3: (15, 29, 49)}
# What Newton's method takes in addition, per cell and by dimension. Measured.
_NEWTON_BYTES, _FLOW_BYTES = {1: 2000, 2: 1500, 3: 1000}, {1: 0, 2: 12_000, 3: 9000}
_MOST_ENTRIES = 2**31 - 1  # indices have 32 bits
_COMFORTABLE_BYTES = 1e9  # such a run takes a step in about a second
# A scan with more voxels is meshed with so many cells, which the run refines where it needs to.
_MOST_NODES_BY_VOXEL, _SUITED_CELLS = 300_000, 200_000
_REMEDY = "Use a coarser mesh or a lower resolution, fewer refinements or a lower degree"


def require_room(
    dimension: int,
    cells: float,
    settings: Settings,
    choices: Choices | None = None,
    remedy: str = _REMEDY,
    sharers: int = 1,
) -> None:
    """Refuse a run on that many unrefined cells unless it fits, leaving the cache aside.

    Without `choices`, it has no more nodes than the settings ask for. `sharers` is the number of ranks on
    this machine.
    """
    nodes, entries, needed = _demands(dimension, cells, settings, choices)
    if settings.solver == "direct":
        remedy += ", or the iterative solver"
    what = "a rank's piece" if sharers > 1 else "a run"
    require_memory(needed, f"{what} with about {nodes:.3g} nodes", f"{remedy}.", sharers)
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"About {nodes:.3g} nodes are too many for one process. {remedy}, or use more MPI ranks."
        )


def has_room(dimension: int, cells: float, settings: Settings, choices: Choices, sharers: int) -> bool:
    """Whether `require_room` would let it pass."""
    try:
        require_room(dimension, cells, settings, choices, sharers=sharers)
    except ValueError:
        return False
    return True


def require_room_to_refine(dimension: int, cells: float, settings: Settings, choices: Choices) -> None:
    """For an adaptive mesh. While it changes, the old one and its solver are still there."""
    nodes, _, needed = _demands(dimension, cells, settings, replace(choices, refinements=0))
    remedy = "Raise accuracy or epsilon, or stop earlier. What has been computed so far is kept."
    try:
        require_memory(1.5 * needed, f"the adaptive mesh, which would grow to {nodes:.3g} nodes,", remedy)
    except ValueError as error:
        raise StepError(str(error)) from None


def require_room_for_scan(
    settings: Settings, dimension: int, cells: float, measure: float, is_box: bool = False
) -> None:
    """Refuse too many cells for a region of that measure, and name a `cell_size` that would do.

    `is_box` says that the region is the whole scan, which is cut into cubes.
    """
    comfortable = 1e8
    room = min((memory_limit() - PROCESS_BYTES) / 4, _COMFORTABLE_BYTES)
    while comfortable > 1 and _demands(dimension, comfortable, settings)[2] > room:
        comfortable /= 1.2
    at_size_1 = measure * math.factorial(dimension) if is_box else cell_count(measure, dimension, 1.0)
    size = (at_size_1 / comfortable) ** (1 / dimension)
    digit = 10.0 ** math.floor(math.log10(size) - 1)
    remedy = f"Use cell_size={math.ceil(size / digit) * digit:.2g} or more"
    if is_box:
        remedy += ", and choose the organ with domain"
    require_room(dimension, cells, settings, remedy=remedy)
    nodes, _, needed = _demands(dimension, cells, settings)
    if needed > 4 * room and settings.cell_size is None:
        warn(f"Voxel by voxel, the scan has {nodes:.3g} nodes, which take {needed / 1e9:.2g} GB. {remedy}.")


def cell_size_for(settings: Settings, dimension: int, cells: float, measure: float) -> float | None:
    """The size of cell for a scan, or None for its own voxels, of which a region makes so many `cells`."""
    is_large = cells > _MOST_NODES_BY_VOXEL * math.factorial(dimension)
    if settings.cell_size or not is_large or settings.steps.accuracy is None or dimension == 1:
        return settings.cell_size
    size = (cell_count(measure, dimension, 1.0) / _SUITED_CELLS) ** (1 / dimension)
    return float(f"{size:.2g}")


def _demands(
    dimension: int, cells: float, settings: Settings, choices: Choices | None = None
) -> tuple[float, float, float]:
    """The nodes, the entries of a matrix, and the bytes."""
    choices = choices or Choices(degree=settings.degree or 1, refinements=settings.refinements)
    degree = choices.degree
    cells *= 2.0 ** (dimension * min(choices.refinements, 100))
    nodes = cells * degree**dimension / math.factorial(dimension)
    entries = nodes * _ROW_LENGTHS[dimension][degree - 1]
    per_cell = math.comb(dimension + degree, degree)
    needed = 1600 * nodes + 60 * entries + (2 * per_cell**2 + 25 * per_cell) * cells
    model = settings.unsampled_model()
    if model.nonlinear_features():
        needed += _NEWTON_BYTES[dimension] * cells
    if model.flow():
        needed += _FLOW_BYTES[dimension] * cells
    if settings.solver == "direct":
        needed += direct_solver_bytes(dimension, nodes)
    return nodes, entries, needed
