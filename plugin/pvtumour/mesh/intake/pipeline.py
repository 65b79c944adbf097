"""The steps from a data set to a domain: join, merge, cut, drop, mend."""

from dataclasses import replace

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.blocks import Block, join, read_blocks, world_of
from pvtumour.mesh.intake.defects import find_flat, find_repeats
from pvtumour.mesh.intake.domain import Domain, FacetValues
from pvtumour.mesh.intake.geometry import lexicographic_rank
from pvtumour.mesh.intake.mend import mend
from pvtumour.mesh.intake.merge import Tolerance, fill_gaps, find_twins
from pvtumour.mesh.intake.nodes import PointTable
from pvtumour.mesh.intake.polygons import NO_ROWS, Triangulation, cut_polygons
from pvtumour.mesh.intake.search import Overcrowded
from pvtumour.mesh.intake.shapes import POLYGON, POLYHEDRON_FACE, Cells
from pvtumour.mesh.intake.solids import cut_polyhedra, cut_solids
from pvtumour.mesh.intake.tags import count_strays, facet_sets, locate_tags, point_sets
from pvtumour.mesh.intake.walls import Walls, find_walls
from savfem.errors import warn

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def take_in(dataset: vtkDataObject, *, merge_points: bool = True, piece: bool = False) -> Domain:
    """The data set's cells of highest dimension, as conforming simplices. The input is only read.

    Parameters
    ----------
    merge_points
        Join coincident points and remove inner walls. Without it, a deliberate crack stays open.
    piece
        The data set is one rank's share of a mesh. It may then be empty, and its walls are left as they
        are, since a split edge would not match the next piece's.
    """
    domain = _simplices(read_blocks(dataset), merge_points, piece)
    return replace(domain, world=world_of(dataset))


def _simplices(blocks: list[Block], merge_points: bool, piece: bool) -> Domain:
    dimension = max((block.dimension for block in blocks), default=0)
    if not dimension:
        return _nothing(
            piece, "it has no lines, faces or solids that are not blanked. Points alone will not do"
        )
    mesh = join(blocks, dimension)
    nodes = mesh.nodes

    used = np.flatnonzero(_uses(nodes.count, [group.nodes for group in mesh.groups]))
    tolerance = Tolerance.of(nodes.points[used], mesh.precision)
    twin = find_twins(nodes.points, used, mesh.groups, tolerance)
    if merge_points and twin is not None:
        fill_gaps(nodes.data, twin)
        mesh.groups = [group._replace(nodes=twin[group.nodes]) for group in mesh.groups]
    cells, source, tangled = _cut(mesh.groups, nodes)
    xyz = np.ascontiguousarray(nodes.points.T)
    tags = locate_tags(blocks, nodes.points, cells, twin if merge_points else None, tolerance.reach)
    # From here on, twins matter only if they were kept apart.
    twin = None if merge_points or twin is None else np.r_[twin, len(twin) : nodes.count]
    strays = count_strays(tags, cells, source, np.arange(nodes.count) if twin is None else twin)

    cells, source = _without(find_flat(xyz, cells, tolerance.rounding), cells, source)
    if not len(cells):
        return _nothing(
            piece, f"all its cells of dimension {dimension} are flat, with no {_MEASURES[dimension]}"
        )
    flat = np.flatnonzero(
        _uses(mesh.cell_count, [g.source for g in mesh.groups]) & ~_uses(mesh.cell_count, [source])
    )
    repeats = find_repeats(cells, nodes.count)
    duplicates = np.unique(source[repeats])
    cells, source = _without(repeats, cells, source)

    _warn(
        strays,
        f"Dropped {{}} of lower dimension, such as beams or shells, outside the {dimension}D cells.",
    )
    _warn(len(flat), f"Dropped {{}} with no {_MEASURES[dimension]} (flat or degenerate).", flat)
    _warn(len(duplicates), "Dropped {} as a duplicate of another.", duplicates)
    tangled = np.intersect1d(tangled, source) if len(tangled) else tangled
    _warn(
        len(tangled),
        "Found {} tangled or self-intersecting, whose simplices overlap. Repair the mesh there.",
        tangled,
    )

    sets = facet_sets(blocks, tags, cells, nodes.count)
    on_points = point_sets(tags, dimension, nodes.count)
    _add_point_sets(mesh, {name: members for name, members in on_points.items() if name not in sets}, source)

    on_crack = None if twin is None else np.bincount(twin)[twin] > 1
    try:
        walls = find_walls(xyz, cells, on_crack)
        mended = mend(nodes, cells, walls, sets) if walls.count and merge_points and not piece else None
    except Overcrowded as reason:
        message = f"{reason} It was not checked for inner walls: make sure that it is not damaged."
        warn(message)
        return _compact(mesh, cells, source, sets)
    if walls.count:
        _warn_of_walls(xyz, walls, removed=mended is not None)
    if mended:
        cells, parent, sets = mended
        source = source[parent]
    return _compact(mesh, cells, source, sets)


def _warn_of_walls(xyz: np.ndarray, walls: Walls, removed: bool) -> None:
    where = ", ".join(f"{x:.6g}" for x in xyz[:, walls.facets[0]].mean(axis=1))
    found = f"inner walls of {walls.count} facets, from hanging nodes or mismatched faces, as at ({where})"
    if removed:
        message = f"The mesh had {found}. They were removed by splitting the cells beside them."
    else:
        message = f"The mesh has {found}. Nothing flows through them: use a conforming mesh if it should."
    warn(message)


def _nothing(piece: bool, reason: str) -> Domain:
    if not piece:
        raise ValueError(f"The mesh is empty: {reason}.")
    return Domain(np.empty((0, 3)), np.empty((0, 0), np.int64))


def _cut(groups: list[Cells], nodes: PointTable) -> Triangulation:
    """Simplices in the order of the input cells. Those that are simplices already stay as they are."""
    corners = groups[0].shape.dimension + 1
    faces = [group for group in groups if group.shape == POLYHEDRON_FACE]
    groups = [group for group in groups if group.shape != POLYHEDRON_FACE]
    parts = [
        Triangulation(group.nodes, group.source, NO_ROWS)
        for group in groups
        if group.nodes.shape[1] == corners
    ]
    others = [group for group in groups if group.nodes.shape[1] != corners]
    if faces or others:
        xyz = np.ascontiguousarray(nodes.points.T)
        rank = lexicographic_rank(xyz)
        for group in others:
            if group.shape == POLYGON:
                parts.append(cut_polygons(xyz, rank, group.nodes).of(group.source))
            else:
                parts.append(cut_solids(xyz, rank, group, nodes))
        if faces:
            parts.append(cut_polyhedra(xyz, rank, faces, nodes))
    cells, source, tangled = Triangulation.join(parts, corners)
    if (source[1:] < source[:-1]).any():
        order = np.argsort(source, kind="stable")
        cells, source = cells[order], source[order]
    return Triangulation(cells, source, tangled)


def _uses(count: int, numbers: list[np.ndarray]) -> np.ndarray:
    used = np.zeros(count, bool)
    for some in numbers:
        used[some] = True
    return used


def _without(rows: np.ndarray, cells: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (np.delete(cells, rows, axis=0), np.delete(source, rows)) if len(rows) else (cells, source)


def _warn(count: int, message: str, cells: np.ndarray = NO_ROWS) -> None:
    if count:
        message = message.format(f"{count} cell{'s' * (count > 1)}")
        example = f" The first is cell {cells[0]}." if len(cells) else ""
        warn(message + example)


def _add_point_sets(mesh: Block, sets: dict[str, np.ndarray], source: np.ndarray) -> None:
    """Each becomes a point array, in place of the cell array of that name if this marks none of the cells."""
    for name, members in sets.items():
        if name not in mesh.nodes.data and not (
            name in mesh.cell_data and mesh.cell_data[name][source].any()
        ):
            mesh.nodes.data[name] = members
            mesh.cell_data.pop(name, None)


def _compact(mesh: Block, cells: np.ndarray, source: np.ndarray, sets: dict[str, FacetValues]) -> Domain:
    """Leave out the points that no cell uses, and keep the others in their order."""
    cell_data = {name: values[source] for name, values in mesh.cell_data.items()}
    domain = Domain(mesh.nodes.points, np.ascontiguousarray(cells), mesh.nodes.data, cell_data, sets)
    return domain if _uses(len(domain.points), [cells]).all() else domain.part(np.arange(len(cells)))
