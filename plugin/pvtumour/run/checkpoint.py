"""A state in a form that does not depend on the solver's numbering or on the number of ranks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from savfem.fem.forest import Forest
from savfem.state import MEMORY, Audit, Diagnostics, State

_NUMBERS = "step", "time", "method", "rung", "position", "smooth_steps"


class Checkpoint(NamedTuple):
    scalars: dict[str, Any]
    points: np.ndarray  # (nodes, 3)
    values: np.ndarray  # (nodes, 4 × levels): u, μ, n and σ of the latest level, then of earlier ones
    cell_levels: np.ndarray | None  # of an adaptive mesh
    # The scheme's own arrays, in the order of the mesh. Only runs on one rank have any.
    at_nodes: dict[str, np.ndarray]
    in_cells: dict[str, np.ndarray]


def pack(state: State, discretisation: Discretisation) -> Checkpoint:
    scalars = {name: getattr(state, name) for name in _NUMBERS}
    scalars |= {"step_sizes": list(state.step_sizes), "diagnostics": state.diagnostics._asdict()}
    scalars |= {"carried": dict(state.carried), "audit": state.audit._asdict()}
    space, own = state.space, discretisation.of(state.space)
    at_nodes = {name: array[space.numbers] for name, array in state.at_nodes.items()}
    in_cells = {name: array[space.cell_numbers] for name, array in state.in_cells.items()}
    return Checkpoint(
        scalars, own.points[space.order], np.hstack(state.levels), own.levels, at_nodes, in_cells
    )


def unpack(pieces: Iterable[Checkpoint], discretisation: Discretisation) -> State:
    if forest := discretisation.space.forest:  # on one rank, so there is one piece
        pieces = list(pieces)
        discretisation = discretisation.on(Forest(forest.base, pieces[0].cell_levels))
    points = discretisation.points[discretisation.space.order]
    found, values = np.zeros(len(points), bool), None
    for piece in pieces:
        if values is None:
            scalars, values = piece.scalars, np.empty((len(points), piece.values.shape[1]))
        if np.array_equal(piece.points, points):
            values[:], found[:] = piece.values, True
            break
        if len(piece.points):
            from scipy.spatial import KDTree

            distances, rows = KDTree(piece.points).query(points, distance_upper_bound=discretisation.reach)
            here = np.isfinite(distances)
            values[here], found[here] = piece.values[rows[here]], True
    if values is None or not found.all():
        raise ValueError("The checkpoint does not fit the mesh: the folder holds parts of different runs.")
    levels = tuple(map(np.ascontiguousarray, np.hsplit(values, values.shape[1] // 4)[: MEMORY + 1]))
    # Format 1 knew only the paper's scheme and its closed model.
    scalars = {"smooth_steps": scalars["step"], "carried": {}, "audit": {}} | scalars
    diagnostics = {"mass_gained": 0.0, "tumour_volume": discretisation.space.tumour_volume(levels[0])}
    return State(
        discretisation.space,
        levels=levels,
        step_sizes=tuple(scalars["step_sizes"][:MEMORY]),
        diagnostics=Diagnostics(**diagnostics | scalars["diagnostics"]),
        carried=scalars["carried"],
        audit=Audit(**scalars["audit"]),
        at_nodes={name: array[discretisation.space.order] for name, array in piece.at_nodes.items()},
        in_cells={name: array[discretisation.space.cell_order] for name, array in piece.in_cells.items()},
        **{name: scalars[name] for name in _NUMBERS},
    )
