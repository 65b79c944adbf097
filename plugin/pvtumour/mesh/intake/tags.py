"""Turn the input's cells of lower dimension into sets on the mesh's own facets and points.

Mesh generators mark a boundary with such cells, called tags here. A tag belongs to a set through a cell array
that is not 0 on it, or through the name of its block, as Exodus's side sets do.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pvtumour.mesh.intake.blocks import Block
from pvtumour.mesh.intake.domain import BOUNDARY_PREFIX, FacetValues, facets_among
from pvtumour.mesh.intake.search import points_in_boxes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The weights of an 8-node quadrilateral's nodes at its centre, where the solid behind it is given a point.
_SERENDIPITY_CENTRE = np.repeat([-0.25, 0.5], 4)


class Tags(NamedTuple):
    """Tags of one shape. `nodes` are the mesh's points, or one past the last where a tag misses the mesh."""

    block: Block
    dimension: int
    nodes: np.ndarray
    source: np.ndarray

    def arrays(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each scalar array's values on these tags, and 1 under the name of a block that holds only tags."""
        for name, values in self.block.cell_data.items():
            if values.ndim == 1 and values.dtype.kind in "iuf":
                yield name, np.nan_to_num(values[self.source])
        if self.block.name and self.block.dimension == self.dimension:
            yield self.block.name, np.ones(len(self.source), np.uint8)


def locate_tags(
    blocks: list[Block], points: np.ndarray, cells: np.ndarray, twin: np.ndarray | None, reach: float
) -> list[Tags]:
    """The blocks' cells of lower dimension than the simplices. `twin` says which points were merged."""
    dimension = cells.shape[1] - 1
    if all(group.shape.dimension == dimension for block in blocks for group in block.groups):
        return []
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    tags, first_point = [], 0
    for block in blocks:
        lower = [group for group in block.groups if group.shape.dimension < dimension]
        number = np.full(block.nodes.count, len(points))
        if block.dimension == dimension:
            own = first_point + np.arange(block.nodes.count)
            own = own if twin is None else twin[own]
            number[used[own]] = own[used[own]]
            first_point += block.nodes.count
        if not lower:
            continue
        # Tags often have points of their own, which only their position ties to the mesh.
        loose = np.unique(np.concatenate([g.nodes[number[g.nodes] == len(points)] for g in lower]))
        number[loose] = _nearest(points, used, block.nodes.points[loose], reach)
        tags += [Tags(block, g.shape.dimension, number[g.nodes], g.source) for g in lower]
        for _, nodes, source in block.serendipity_quadrilaterals if dimension == 3 else ():
            centres = _nearest(points, used, _SERENDIPITY_CENTRE @ block.nodes.points[nodes], reach)
            whole = np.column_stack([number[nodes], centres])
            tags.append(Tags(block, 2, whole[centres < len(points)], source[centres < len(points)]))
    return tags


def count_strays(tags: list[Tags], cells: np.ndarray, source: np.ndarray, twin: np.ndarray) -> int:
    """How many of the lines and faces lie in no cell of the mesh. Points with one `twin` count as one."""
    tags = [each for each in tags if each.dimension > 0]
    if not tags:
        return 0
    twin = np.r_[twin, len(twin)]
    on_tag = np.zeros(len(twin), bool)
    for each in tags:
        on_tag[twin[each.nodes]] = True
    touched = np.flatnonzero(on_tag[twin][cells].any(axis=1))
    mesh = _incidence(twin[cells[touched]], len(twin), source[touched]).T.tocsr()
    strays = set()
    for each in tags:
        corners = _incidence(twin[each.nodes], len(twin))
        stray = (corners @ mesh).max(axis=1).toarray().ravel() < np.ravel(corners.sum(axis=1))
        strays |= {(id(each.block), cell) for cell in each.source[stray[: len(each.source)]].tolist()}
    return len(strays)


def facet_sets(
    blocks: list[Block], tags: list[Tags], cells: np.ndarray, point_count: int
) -> dict[str, FacetValues]:
    """For each array or named block, the facets of the simplices that lie in a tag where it is not 0."""
    size = cells.shape[1] - 1
    tags = [each for each in tags if each.dimension == size - 1]
    corners = np.concatenate([np.empty(0, np.int64), *(each.nodes.ravel() for each in tags)])
    facets = facets_among(corners, cells if tags else cells[:0], point_count + 1)
    on_facets = {name: np.zeros(len(facets), np.uint8) for name in _declared_sets(blocks, size)}
    for each in tags:
        shared = _incidence(facets, point_count + 1) @ _incidence(each.nodes, point_count + 1).T
        shared = shared.tocoo()
        facet, tag = shared.row[shared.data == size], shared.col[shared.data == size]
        for name, values in each.arrays():
            name, marked = name.removeprefix(BOUNDARY_PREFIX), values[tag] != 0
            if values.any():
                so_far = on_facets.get(name, np.zeros(len(facets), values.dtype))
                on_facets[name] = so_far.astype(
                    np.result_type(so_far, values) if so_far.any() else values.dtype
                )
                on_facets[name][facet[marked]] = values[tag[marked]]
    return {name: FacetValues(facets[values != 0], values[values != 0]) for name, values in on_facets.items()}


def point_sets(tags: list[Tags], dimension: int, point_count: int) -> dict[str, np.ndarray]:
    """The named sets of tags below the facets' dimension, such as node sets, as arrays of 0 and 1."""
    sets: dict[str, np.ndarray] = {}
    for each in tags:
        for name, values in each.arrays() if each.dimension < dimension - 1 else ():
            if values.dtype == np.uint8 and values.max(initial=0) == 1:
                sets.setdefault(name, np.zeros(point_count + 1, np.uint8))[each.nodes[values == 1]] = 1
    return {name: values[:-1] for name, values in sets.items()}


def _declared_sets(blocks: list[Block], dimension: int) -> Iterator[str]:
    """The names that stand for boundary sets, whether or not these have any facets."""
    for block in blocks:
        if block.name and (not block.groups or block.dimension == dimension - 1):
            yield block.name
        for name in block.cell_data:
            if name.startswith(BOUNDARY_PREFIX):
                yield name.removeprefix(BOUNDARY_PREFIX)


def _nearest(points: np.ndarray, used: np.ndarray, positions: np.ndarray, reach: float) -> np.ndarray:
    """The nearest used point to each position, or len(points) if none is within reach."""
    nearest = np.full(len(positions), len(points))
    if len(positions):
        candidates = np.flatnonzero(used)
        point, position = points_in_boxes(points[candidates], positions - reach, positions + reach)
        point = candidates[point]
        nearest_last = np.argsort(-np.linalg.norm(points[point] - positions[position], axis=1))
        nearest[position[nearest_last]] = point[nearest_last]
    return nearest


def _incidence(nodes: np.ndarray, point_count: int, rows: np.ndarray | None = None) -> "csr_array":
    """A matrix that is 1 where a row of nodes has a point. Rows with the same number are joined."""
    from scipy.sparse import csr_array

    rows = np.arange(len(nodes)) if rows is None else rows
    entries = (np.ones(nodes.size, bool), (rows.repeat(nodes.shape[1]), nodes.ravel()))
    return csr_array(entries, shape=(rows.max(initial=0) + 1, point_count)).astype(np.int32)
