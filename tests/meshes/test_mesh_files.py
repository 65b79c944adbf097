"""A file as users save it reads like the clean one, and a damaged one gets a message that names it."""

import codecs
import re
from functools import partial
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from building import assert_fills, quietly, unit_box

from pvtumour.mesh.readers import read_mesh


def by_meshio(dimension, path, **options):
    points, cells = unit_box(dimension, 4 if dimension == 2 else 2)
    meshio.write(path, meshio.Mesh(points, [({2: "triangle", 3: "tetra"}[dimension], cells)]), **options)


def by_vtk(dimension, path, **options):
    image = pv.ImageData(dimensions=[3] * dimension + [1] * (3 - dimension), spacing=[0.5] * 3)
    converted = {".vti": image, ".vtr": image.cast_to_rectilinear_grid(), ".vtu": image.triangulate()}
    converted |= {".vts": image.cast_to_structured_grid(), ".vtm": pv.MultiBlock([image])}
    surface = image.extract_surface(algorithm=None).triangulate()
    converted.get(path.suffix, surface if dimension == 2 else image.triangulate()).save(path, **options)


TEXT = {f"meshio{e}": (by_meshio, 3, {}) for e in (".inp", ".mesh", ".vol", ".tec", ".xml")}
TEXT |= {f"meshio{e}": (by_meshio, 2, {}) for e in (".off", ".obj")}
TEXT |= {f"{f}.msh": (by_meshio, 3, {"file_format": f, "binary": False}) for f in ("gmsh", "gmsh22")}
TEXT |= {"meshio.xdmf": (by_meshio, 3, {"data_format": "XML"})}
TEXT |= {f"text{e}": (by_vtk, 3, {"binary": False}) for e in (".vtk", ".vtu", ".vti", ".vtr", ".vts", ".vtm")}
TEXT |= {f"text{e}": (by_vtk, 2, {"binary": False}) for e in (".vtp", ".stl", ".ply")}
BINARY = {"binary.vtk": (by_vtk, 3, {}), "binary.stl": (by_vtk, 2, {}), "binary.ply": (by_vtk, 2, {})}
BINARY |= {"binary.msh": (by_meshio, 3, {"file_format": "gmsh"}), "heavy.xdmf": (by_meshio, 3, {})}
BINARY |= {"binary.meshb": (by_meshio, 3, {}), "hdf.vtkhdf": (by_vtk, 3, {})}
BINARY |= {"binary.med": (by_meshio, 3, {}), "packed.vol.gz": (by_meshio, 3, {})}
FORMATS = TEXT | BINARY
NO_END_MARK = ("meshio.inp", "meshio.obj")

EDITS = {
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "CR": lambda text: text.replace(b"\n", b"\r"),
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text,
    "both": lambda text: codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n"),
    "UTF-16": lambda text: text.decode().encode("utf-16"),
    "no last line end": bytes.rstrip,
}


def saved(name, folder):
    write, dimension, options = FORMATS[name]
    write(dimension, folder / name, **options)
    return folder / name, dimension


def assert_reads_as_unit_box(path, dimension):
    assert_fills(quietly(read_mesh(path)), 1, 2 * dimension)


def refusal_of(path, cause=""):
    return pytest.raises(ValueError, match=f"{re.escape(str(path))}.*{cause}")


@pytest.mark.parametrize("name", TEXT)
def test_an_editors_marks_make_no_difference(name, tmp_path):
    path, dimension = saved(name, tmp_path)
    clean = path.read_bytes()
    for edit in EDITS.values():
        path.write_bytes(edit(clean))
        assert_reads_as_unit_box(path, dimension)
        assert path.read_bytes() == edit(clean)


@pytest.mark.parametrize("name", FORMATS)
def test_capitals_spaces_and_accents_in_the_path(name, tmp_path):
    (tmp_path / "plain").mkdir()
    _, dimension = saved(name, tmp_path / "plain")
    folder = (tmp_path / "plain").rename(tmp_path / "Résultats (copie 2) 网格")
    path = (folder / name).rename(folder / f"foie opéré v1.2.{name.partition('.')[2].upper()}")
    assert_reads_as_unit_box(path, dimension)
    assert_reads_as_unit_box(str(path), dimension)


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in NO_END_MARK])
def test_a_truncated_or_empty_file_is_named(name, tmp_path, capfd):
    path, _ = saved(name, tmp_path)
    whole = path.read_bytes()
    capfd.readouterr()
    for share in (0, 0.02, 0.2, 0.5, 0.7, 0.85):
        path.write_bytes(whole[: int(share * len(whole))])
        with refusal_of(path, "truncated" if share else "empty"):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["gmsh22_names.msh", "gmsh41_save_all.msh", "gmsh_quadratic.inp"])
def test_spaces_at_the_ends_of_lines_lose_no_sets(name, tmp_path):
    original = Path(__file__).with_name("inputs") / name
    (tmp_path / name).write_bytes(original.read_bytes().replace(b"\n", b"  \n"))
    np.testing.assert_equal(vars(quietly(read_mesh(tmp_path / name))), vars(quietly(read_mesh(original))))


def test_binary_data_that_look_like_text_are_left_alone(tmp_path):
    image = pv.ImageData(dimensions=(2, 2, 1))
    image["mask"] = np.array([13, 10, 128, 255], np.uint8)
    image.save(tmp_path / "mask.vtk")
    assert quietly(read_mesh(tmp_path / "mask.vtk")).point_data["mask"].tolist() == [13, 10, 128, 255]


def scan(path):
    from vtkmodules.vtkIOImage import vtkNIFTIImageWriter, vtkTIFFWriter

    image = pv.ImageData(dimensions=(8, 8, 8))
    image["mask"] = np.random.default_rng(0).integers(256, size=512, dtype=np.uint8)
    writer = vtkTIFFWriter() if path.suffix == ".tif" else vtkNIFTIImageWriter()
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    writer.Write()
    return image


def test_a_scan_is_read_whole_or_not_at_all(tmp_path):
    image = scan(tmp_path / "scan.nii.gz")
    path = (tmp_path / "scan.nii.gz").rename(tmp_path / "SCAN.NII.GZ")
    np.testing.assert_array_equal(quietly(read_mesh(path)).point_data["NIFTI"], image["mask"])
    scan(tmp_path / "stack.tif")
    for cut in (path, tmp_path / "stack.tif"):
        cut.write_bytes(cut.read_bytes()[:-300])
        with refusal_of(cut, "truncated"):
            read_mesh(cut)


def test_a_reader_that_never_finishes_is_stopped(tmp_path):
    path = tmp_path / "tecplot.dat"
    by_meshio(3, path)
    path.write_bytes(path.read_bytes()[:100])
    with refusal_of(path, "truncated"):
        read_mesh(path)


def test_collections_that_pyvista_reads(tmp_path):
    from vtkmodules.vtkIOParallel import vtkEnSightWriter

    grid = pv.read(saved("text.vtu", tmp_path)[0])
    entry = '<DataSet timestep="0" file="text.vtu"/>'
    (tmp_path / "a.pvd").write_text(f'<VTKFile type="Collection"><Collection>{entry}</Collection></VTKFile>')
    grid.cell_data["BlockId"] = np.ones(grid.n_cells, np.int32)
    writer = vtkEnSightWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.case"))
    writer.Write()
    writer.WriteCaseFile(1)
    for path in (tmp_path / "a.pvd", next(tmp_path.glob("*.case"))):
        assert_reads_as_unit_box(path, 3)


@pytest.mark.parametrize("suffix", [".su2", ".avs", ".post", ".mdpa"])
def test_a_rare_format_is_refused_with_a_command_that_converts_it(suffix, tmp_path):
    by_meshio(3, tmp_path / f"a{suffix}")
    with refusal_of(tmp_path / f"a{suffix}", "`meshio convert FILE mesh.vtu`"):
        read_mesh(tmp_path / f"a{suffix}")
    meshio.read(tmp_path / f"a{suffix}").write(tmp_path / "mesh.vtu")
    assert_reads_as_unit_box(tmp_path / "mesh.vtu", 3)


def test_a_tecplot_file_that_is_cut_in_its_last_zone_is_refused(tmp_path):
    whole = (Path(__file__).with_name("cases") / "tecplot_two_zones/organ.dat").read_bytes()
    (tmp_path / "a.dat").write_bytes(whole[:-100])
    with refusal_of(tmp_path / "a.dat", "leaves out one of its Tecplot zones.*truncated"):
        read_mesh(tmp_path / "a.dat")


def test_a_missing_part_of_a_collection_is_noticed(tmp_path):
    pv.MultiBlock([pv.Sphere(), pv.Cube()]).save(tmp_path / "parts.vtm")
    min((tmp_path / "parts").iterdir()).unlink()
    with refusal_of(tmp_path / "parts.vtm"):
        read_mesh(tmp_path / "parts.vtm")


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("absent.vtu", id, "no such file"),
        ("folder.vtu", lambda path: path.mkdir(), "folder"),
        ("mesh.pkl", lambda path: path.write_text("mesh"), r"known extension.*\.msh .*\.vtu"),
        ("page.msh", lambda path: path.write_text("<html>Not found</html>"), "another format"),
        ("cloud.ply", pv.PolyData(np.eye(3)).save, "no lines, faces or solids"),
    ],
)
def test_what_is_no_mesh_file_is_refused(name, make, cause, tmp_path):
    make(tmp_path / name)
    with refusal_of(tmp_path / name, cause):
        read_mesh(tmp_path / name)


def test_an_abaqus_deck_keeps_its_sets_as_arrays(tmp_path):
    lines = ["*HEADING", "Größe in mm", "*NODE", "1, 0, 0", "2, 1, 0", "3, 1, 1", "4, 0, 1", "9, 2, 0"]
    lines += ["*ELEMENT, TYPE=CPS4", "1, 1, 2, 3, 4", "*ELEMENT, TYPE=CPS3", "7, 2, 9, 3"]
    lines += ["*ELSET, ELSET=Läsion", "7", "*NSET, NSET=tip", "9", ""]
    (tmp_path / "deck.inp").write_bytes("\r\n".join(lines).encode("cp1252"))
    domain = quietly(read_mesh(tmp_path / "deck.inp"))
    assert domain.cell_data["Läsion"].tolist() == [0, 0, 1]
    assert domain.point_data["tip"].tolist() == [0, 0, 0, 0, 1]


# Gmsh's type, corners, further nodes as the corners between which they lie, volume and surface area.
_WEDGE, _PYRAMID = "000 100 010 001 101 011", "000 100 110 010 001"
_HEXAHEDRON = "000 100 110 010 001 101 111 011", "01 03 04 12 15 23 26 37 45 47 56 67"
SECOND_ORDER = [
    (11, "000 100 010 001", "01 12 02 03 23 13", 1 / 6, 1.5 + 0.75**0.5),
    (17, *_HEXAHEDRON, 1, 6),
    (12, _HEXAHEDRON[0], _HEXAHEDRON[1] + " 02 05 07 16 27 46 06", 1, 6),
    (18, _WEDGE, "01 02 03 12 14 25 34 35 45", 0.5, 3 + 2**0.5),
    (13, _WEDGE, "01 02 03 12 14 25 34 35 45 04 05 15", 0.5, 3 + 2**0.5),
    (19, _PYRAMID, "01 03 04 12 14 23 24 34", 1 / 3, 2 + 2**0.5),
    (14, _PYRAMID, "01 03 04 12 14 23 24 34 02", 1 / 3, 2 + 2**0.5),
]


@pytest.mark.parametrize(("kind", "corners", "between", "volume", "area"), SECOND_ORDER)
def test_gmsh_cells_of_second_order_keep_their_shape(kind, corners, between, volume, area, tmp_path):
    digits = partial(np.array, dtype=int)
    corners = digits([list(word) for word in corners.split()])
    nodes = np.vstack([corners, corners[digits([list(word) for word in between.split()])].mean(axis=1)])
    numbers = range(1, len(nodes) + 1)
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(nodes))]
    lines += [f"{number} {x} {y} {z}" for number, (x, y, z) in zip(numbers, nodes, strict=True)]
    lines += ["$EndNodes", "$Elements", "1", f"1 {kind} 2 5 1 {' '.join(map(str, numbers))}", "$EndElements"]
    (tmp_path / "cell.msh").write_text("\n".join(lines))
    domain = quietly(read_mesh(tmp_path / "cell.msh"))
    assert_fills(domain, volume, area)
    assert set(domain.cell_data["gmsh:physical"]) == {5}
