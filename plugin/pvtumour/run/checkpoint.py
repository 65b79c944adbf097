"""A state in a form that does not depend on the solver's numbering or on the number of ranks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from savfem.fem.forest import Forest
from savfem.fem.space import COLUMNS
from savfem.state import MEMORY, Audit, State, Unknowns

_NUMBERS = "step", "time", "method", "rung", "position", "smooth_steps"
_VALUES = ""  # among the nodal arrays, the key of the levels
_UNKNOWNS = "unknowns_"  # followed by their age in steps


class Checkpoint(NamedTuple):
    """One rank's piece of a state."""

    scalars: dict[str, Any]
    points: np.ndarray  # (nodes, 3). All nodal arrays are in their order.
    values: np.ndarray  # (nodes, 4 × levels): the fields of the latest level, then of earlier ones
    cell_levels: np.ndarray | None  # of an adaptive mesh
    at_nodes: dict[str, np.ndarray]  # the unknowns of Newton's method, and any further results
    in_cells: dict[str, np.ndarray]  # those of a flow, in the order of the mesh. Only one rank can have any.


def pack(state: State, discretisation: Discretisation) -> Checkpoint:
    scalars = {name: getattr(state, name) for name in _NUMBERS}
    scalars |= {"step_sizes": list(state.step_sizes), "diagnostics": dict(state.diagnostics)}
    scalars |= {"carried": dict(state.carried), "audit": state.audit._asdict()}
    space = state.space
    own = discretisation.of(state.space)
    at_nodes = dict(state.point_arrays)
    in_cells = {}
    for age, unknowns in enumerate(state.unknowns):
        at_nodes[f"{_UNKNOWNS}{age}"] = unknowns.at_nodes
        if unknowns.in_cells is not None:
            in_cells[f"{_UNKNOWNS}{age}"] = unknowns.in_cells[space.cell_numbers]
    cell_levels = own.forest.levels if own.forest else None
    return Checkpoint(
        scalars, own.points[space.order], np.hstack(state.levels), cell_levels, at_nodes, in_cells
    )


def unpack(pieces: Iterable[Checkpoint], discretisation: Discretisation) -> State:
    """The state on this rank's nodes, from the pieces of any number of ranks."""
    if forest := discretisation.forest:  # on one rank, so there is one piece
        pieces = list(pieces)
        discretisation = discretisation.on(Forest(forest.base, pieces[0].cell_levels))
    space = discretisation.space
    piece, arrays = _on_own_nodes(pieces, discretisation)
    scalars = piece.scalars
    values = arrays.pop(_VALUES)
    levels = np.hsplit(values, values.shape[1] // COLUMNS)[: MEMORY + 1]
    unknowns: list[Unknowns] = []
    while (name := f"{_UNKNOWNS}{len(unknowns)}") in arrays:
        in_cells = piece.in_cells[name][space.cell_order] if name in piece.in_cells else None
        unknowns.append(Unknowns(arrays.pop(name), in_cells))
    return State(
        space,
        levels=tuple(map(np.ascontiguousarray, levels)),
        step_sizes=tuple(scalars["step_sizes"][:MEMORY]),
        diagnostics=scalars["diagnostics"],
        carried=scalars["carried"],
        audit=Audit(**scalars["audit"]),
        unknowns=tuple(unknowns),
        point_arrays=arrays,
        **{name: scalars[name] for name in _NUMBERS},
    )


def _on_own_nodes(
    pieces: Iterable[Checkpoint], discretisation: Discretisation
) -> tuple[Checkpoint, dict[str, np.ndarray]]:
    """Any one of the pieces, and their nodal arrays in the order of the space. Position decides."""
    points = discretisation.points[discretisation.space.order]
    found = np.zeros(len(points), bool)
    arrays: dict[str, np.ndarray] = {}
    for piece in pieces:
        theirs = {_VALUES: piece.values, **piece.at_nodes}
        if np.array_equal(piece.points, points):
            return piece, {name: np.array(array) for name, array in theirs.items()}  # they may be read-only
        arrays = arrays or {name: np.empty((len(points), *array.shape[1:])) for name, array in theirs.items()}
        if len(piece.points):
            from scipy.spatial import KDTree

            distances, rows = KDTree(piece.points).query(points, distance_upper_bound=discretisation.reach)
            here = np.isfinite(distances)
            for name, array in theirs.items():
                arrays[name][here] = array[rows[here]]
            found |= here
    if not (arrays and found.all()):
        raise ValueError("The checkpoint does not fit the mesh: the folder holds parts of different runs.")
    return piece, arrays
