"""Gmsh, Abaqus, Nastran, TetGen, XDMF and Exodus files give the right mesh, with its named sets."""

import gzip
import struct

import numpy as np
import pytest
from building import CUBE, assert_covers, assert_fills, measures, quietly, with_warnings, write_exodus
from vtkmodules import vtkCommonDataModel as vtk

from pvtumour.mesh.readers import read_mesh


def domain_of(path, text):
    path.write_text(text)
    return quietly(read_mesh(path))


def measure_of(domain, members):
    return measures(domain.points, domain.cells) @ (members != 0)


# The unit square: two triangles, one of them the tumour, and a line at x = 0 that is in two groups.
NAMES = '$PhysicalNames\n5\n1 1 "inlet"\n1 2 "wall"\n1 3 "outlet"\n'
NAMES += '2 1 "organ"\n2 2 "left lobe"\n$EndPhysicalNames\n'
GMSH_2 = f"""$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes
4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes
$Elements\n6\n1 1 2 1 1 1 4\n2 1 2 2 1 1 4\n3 1 2 2 2 1 2\n4 2 2 1 1 1 2 3\n5 2 2 1 2 1 3 4\n6 2 2 2 2 1 3 4
$EndElements\n"""


def gmsh_4(binary):
    """The same in format 4.1, where the line at x = 1 is in no group, as with Mesh.SaveAll."""

    def section(name, *rows):
        packed = [struct.pack("=" + kinds, *row) for kinds, *row in rows]
        lines = [" ".join(map(str, row)).encode() for _, *row in rows]
        return b"$%s\n%s\n$End%s\n" % (name, b"".join(packed) if binary else b"\n".join(lines), name)

    def entity(number, *groups):
        return (f"i6dQ{len(groups)}iQ", number, *[0] * 6, len(groups), *groups, 0)

    def block(dimension, number, label, *nodes):
        return (f"3i{2 + len(nodes)}Q", dimension, number, dimension, 1, label, *nodes)

    head = b"$MeshFormat\n4.1 1 8\n" + struct.pack("=i", 1) + b"\n" if binary else b"$MeshFormat\n4.1 0 8\n"
    entities = [entity(1, 1, -2), entity(2, 2), entity(3), entity(1, 1), entity(2, 1, 2)]
    lines = [block(1, 1, 1, 1, 4), block(1, 2, 2, 1, 2), block(1, 3, 3, 2, 3)]
    nodes = ("3i5Q12d", 2, 1, 0, 4, 1, 2, 3, 4, *CUBE[:4].ravel().tolist())
    return (
        head
        + f"$EndMeshFormat\n{NAMES}".encode()
        + section(b"Entities", ("4Q", 0, 3, 2, 0), *entities)
        + section(b"Nodes", ("4Q", 1, 4, 1, 4), nodes)
        + section(b"Elements", ("4Q", 5, 5, 1, 5), *lines, block(2, 1, 4, 1, 2, 3), block(2, 2, 5, 1, 3, 4))
    )


@pytest.mark.parametrize("contents", [GMSH_2.encode(), gmsh_4(False), gmsh_4(True)], ids=["2", "4", "binary"])
@pytest.mark.parametrize("name", ["square.msh", "square.msh.gz"])
def test_gmsh_groups_may_overlap_or_be_empty(contents, name, tmp_path):
    (tmp_path / name).write_bytes(gzip.compress(contents) if name.endswith(".gz") else contents)
    domain = quietly(read_mesh(tmp_path / name))
    assert_fills(domain, 1, 4)
    assert domain.cell_data["organ"].tolist() == [1, 1]
    assert domain.cell_data["left lobe"].tolist() == [0, 1]
    assert domain.cell_data["gmsh:physical"].tolist() == [1, 2]
    assert_covers(domain, "inlet", 1)
    assert domain.boundary_data["wall"].facets.tolist() == [[0, 1], [0, 3]]
    assert domain.boundary_data["gmsh:physical"].values.tolist() == [2, 1]
    assert len(domain.boundary_data["outlet"].facets) == 0


def test_a_gmsh_group_without_a_name_is_not_lost_under_another(tmp_path):
    (tmp_path / "square.msh").write_text(GMSH_2.replace(NAMES, ""))
    mesh, (message,) = with_warnings(read_mesh, tmp_path / "square.msh")
    assert "overlap" in message and "physical_1" in message
    assert quietly(mesh).cell_data["physical_1"].tolist() == [1, 1]


def numbered(rows, first=1, separator=", "):
    return "".join(separator.join(map(str, [n, *row])) + "\n" for n, row in enumerate(rows, first))


BRICK = f"*Node\n{numbered(CUBE)}*Element, type=DC3D8, elset=all\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"


def test_abaqus_instances_are_moved_and_turned(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/brick.inp").write_text(BRICK, newline="\r\n")
    (tmp_path / "jobs").mkdir()
    deck = """*Part, name=Brick\n*Include, input=..\\parts\\brick.inp\n*End Part
*Part, name=Unused\n*Node\n1, 9, 9, 9\n2, 8, 9, 9\n*Element, type=T3D2\n1, 1, 2\n*End Part
*Assembly\n*Instance, name=A, part=brick\n*End Instance
*Instance, name=B, part=Brick\n1, 0, 0\n1, 0, 0, 1, 0, 1, -90\n*End Instance
*Instance, name=C, part=Brick\n0, 0, 1\n*End Instance
*Node\n1, 5, 5, 5\n*Element, type=MASS, elset=weight\n1, 1
*Elset, elset=Lesion, instance=C, generate\n1, 1, 1\n*Elset, elset=both\nlesion, A.all
*Nset, nset=tip, instance=C\n7,\n*Surface, type=ELEMENT, name=Top\nLESION, S2
*Surface, name=none\nweight, S1\n*End Assembly\n*Step\n*Node Output\nNT\n*End Step\n"""
    domain = domain_of(tmp_path / "jobs/job.inp", deck.replace("\n", "\r\n"))
    assert_fills(domain, 3, 16)
    np.testing.assert_allclose(
        [domain.points.min(0), domain.points.max(0)], [[0, -1, 0], [2, 1, 2]], atol=1e-14
    )
    for name, volume in {"all": 3, "Lesion": 1, "both": 2}.items():
        assert measure_of(domain, domain.cell_data[name]) == pytest.approx(volume)
    assert domain.points[domain.point_data["tip"] == 1].tolist() == [[1, 1, 2]]
    assert_covers(domain, "Top", 1, axis=2, at=2)
    assert len(domain.boundary_data["none"].facets) == 0


# For the faces S1, S2, ... of VTK's reference cell, the plane (a, b, c, d) with ax + by + cz = d.
PLANES = {
    "C3D10": (vtk.vtkQuadraticTetra, "0010 0100 1111 1000"),
    "C3D15": (vtk.vtkQuadraticWedge, "0010 0011 0100 1101 1000"),
    "C3D20R": (vtk.vtkQuadraticHexahedron, "0010 0011 0100 1001 0101 1000"),
    "DC3D4": (vtk.vtkTetra, "0010 0100 1111 1000"),
    "CPS6": (vtk.vtkQuadraticTriangle, "0100 1101 1000"),
    "DCAX8": (vtk.vtkQuadraticQuad, "0100 1001 0101 1000"),
    "S4R": (vtk.vtkQuad, "0100 1001 0101 1000"),
}


@pytest.mark.parametrize("element", PLANES)
def test_each_face_of_an_abaqus_element(element, tmp_path):
    cell, planes = PLANES[element]
    nodes = np.reshape(cell().GetParametricCoords(), (-1, 3))
    deck = f"*NODE\n{numbered(nodes)}*ELEMENT, TYPE={element}\n{numbered([range(1, len(nodes) + 1)])}"
    deck += "".join(f"*SURFACE, NAME=side{n}\n1, S{n}\n" for n in range(1, len(planes.split()) + 1))
    domain = domain_of(tmp_path / "cell.inp", deck + "*SURFACE, NAME=free\n,\n")
    total = 0
    for number, plane in enumerate(planes.split(), 1):
        *normal, offset = map(int, plane)
        facets = domain.boundary_data[f"side{number}"].facets
        np.testing.assert_allclose(domain.points[facets] @ normal, offset, atol=1e-12)
        total += measures(domain.points, facets).sum()
    assert_fills(domain, measures(domain.points, domain.cells).sum(), total)
    assert measures(domain.points, domain.boundary_data["free"].facets).sum() == pytest.approx(total)


def nastran_card(style, name, *fields):
    if style == "free":
        lines = [",".join(map(str, fields[at : at + 8])) for at in range(0, len(fields), 8)]
        return f"{name.lower()}," + ",+A\n+A,".join(lines) + "\n"
    width, count, mark = (16, 4, "*") if style == "large" else (8, 8, "")
    lines = ["".join(f"{x:>{width}}" for x in fields[at : at + count]) for at in range(0, len(fields), count)]
    return f"{name + mark:8}" + f"\n{mark:8}".join(lines) + " $ a remark\n"


@pytest.mark.parametrize("style", ["small", "large", "free"])
def test_nastran_cards_in_each_style(style, tmp_path):
    corners = [[("0.", "10.-1")[int(x)] for x in corner] for corner in CUBE]
    grids = "".join(nastran_card(style, "GRID", 10 * n, "", *corner) for n, corner in enumerate(corners, 1))
    (tmp_path / "grids.blk").write_text(grids)
    cells = nastran_card(style, "CHEXA", 1, 7, *range(10, 90, 10))
    cells += nastran_card(style, "CQUAD4", 2, 3, 10, 20, 30, 40, "0.", "0.")
    domain = domain_of(
        tmp_path / "cube.dat", f"SOL 153\nCEND\nBEGIN BULK\nINCLUDE 'grids.blk'\n{cells}ENDDATA\n"
    )
    assert_fills(domain, 1, 6)
    assert set(domain.cell_data["nastran:ref"]) == {7}
    assert_covers(domain, "nastran:ref", 1, axis=2)


@pytest.mark.parametrize("first", [0, 1])
def test_tetgen_files_with_remarks_and_marked_faces(first, tmp_path):
    corners = np.eye(4, 3, -1)
    (tmp_path / "a.node").write_text(f"# points\n4\t3 0 0\n\n{numbered(corners, first, ' ')}# the end\n")
    (tmp_path / "a.face").write_text(f"1 1\n{first} {first} {first + 1} {first + 2} 5\n")
    domain = domain_of(
        tmp_path / "a.ele", "1 4 1\n" + numbered([[*range(first, first + 4), -2.5]], first, " ")
    )
    assert_fills(domain, 1 / 6, 1.5 + 0.75**0.5)
    assert domain.cell_data["tetgen:ref"].tolist() == [-2.5]
    assert_covers(domain, "tetgen:marker", 0.5, axis=2)


def test_xdmf_tags_on_some_cells_in_another_order_and_a_function_of_time(tmp_path):
    def item(rows, kind="Int"):
        rows = np.array(rows)
        text = " ".join(map(str, rows.ravel()))
        return f'<DataItem Dimensions="{len(rows)} {rows[0].size}" NumberType="{kind}">{text}</DataItem>'

    def tags(name, kind, cells, values):
        topology = f'<Topology TopologyType="{kind}">{item(cells)}</Topology>'
        attribute = f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'
        return f"<Grid><xi:include/>{topology}{attribute}</Grid>"

    mesh = f'<Topology TopologyType="Triangle">{item([[0, 1, 2], [0, 2, 3]])}</Topology>'
    mesh += f'<Geometry GeometryType="XY">{item(CUBE[:4, :2], "Float")}</Geometry>'
    steps = "".join(
        f'<Grid><xi:include/><Attribute Name="f">{item([t] * 4)}</Attribute></Grid>' for t in (5, 6)
    )
    grids = tags("cells", "Triangle", [[3, 0, 2]], [2]) + tags("facets", "PolyLine", [[3, 0]], [4])
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>'
    text = f'<Xdmf xmlns:xi="urn:xi"><Domain>{series}<Grid>{mesh}</Grid>{grids}</Domain></Xdmf>'
    domain = domain_of(tmp_path / "square.xdmf", text)
    assert_fills(domain, 1, 4)
    assert domain.cell_data["cells"].tolist() == [0, 2]
    assert domain.point_data["f"].tolist() == [5] * 4
    assert_covers(domain, "facets", 1)
    assert domain.boundary_data["facets"].values.tolist() == [4]


def test_exodus_side_sets_and_node_sets(tmp_path):
    write_exodus(tmp_path / "cube.exo")
    domain = quietly(read_mesh(tmp_path / "cube.exo"))
    assert_fills(domain, 1, 6)
    assert_covers(domain, "inlet", 1)
    assert domain.points[domain.point_data["tip"] == 1].tolist() == [[1, 1, 1]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", BRICK + "*Elgen\n1, 4\n", r"\*ELGEN.*Abaqus/CAE"),
        ("a.inp", BRICK.replace("*Node", "*Node, system=C"), "curved system"),
        ("a.inp", BRICK.replace("DC3D8", "U12"), "type U12"),
        ("a.inp", BRICK.replace("7, 8\n", "7, 80\n"), "node 80"),
        ("a.inp", "*Include, input=a.inp\n", "includes itself"),
        ("a.inp", "*Include, input=b.inp\n", "needs the file b.inp"),
        ("a.inp", "*Part, name=a\n" + BRICK, "truncated"),
        ("a.bdf", "GRID,1,5,0.,0.,0.\n", "coordinate system 5"),
        ("a.bdf", "BEGIN BULK\nGRID,1,,0.,0.,0.\n", "truncated"),
        ("a.ele", "1 4 0\n1 1 2 3 4\n", "needs the file a.node"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "old format"),
    ],
)
def test_what_would_give_a_wrong_mesh_is_refused_with_its_cause(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_mesh(tmp_path / name)
