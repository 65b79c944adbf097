"""Files in any frame and unit are combined rightly, or refused. The organ and its lesion are boxes."""

import itertools

import nibabel
import nrrd
import numpy as np
import pytest
import pyvista as pv
import SimpleITK
import tifffile
from PIL import Image
from places import QUIET, assert_tumour, found_in, start
from vtkmodules import vtkIOGeometry, vtkIOLegacy, vtkIOPLY

from pvtumour import Simulation
from pvtumour.mesh.readers import read_mesh

pytestmark = QUIET
SIDES, ORIGIN = np.array([1, 1.5, 2.5]), np.array([-9.5, -11.25, -13.75])
ORGAN = np.pad(np.ones((18, 14, 10), np.uint8), 1)  # by (i, j, k)
LESION = np.pad(np.ones((5, 4, 3), np.uint8), [(12, 3), (3, 9), (6, 3)])
MIDDLE = np.array([14, 4.5, 7])  # the lesion's, in voxels
VOLUME, IN_RAS = 225, ORIGIN + MIDDLE * SIDES
SIGNS = {"RAS": np.array([1, 1, 1]), "LPS": np.array([-1, -1, 1])}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nifti("organ.nii", ORGAN)


def affine(sides=SIDES, origin=ORIGIN):
    return nibabel.affines.from_matvec(np.diag(sides), origin)


def nifti(name, values, matrix=None, unit="mm"):
    scan = nibabel.Nifti1Image(values, affine() if matrix is None else matrix)
    scan.header.set_xyzt_units(unit, "sec")
    scan.to_filename(name)
    return name


def by_itk(name, values):
    SimpleITK.WriteImage(SimpleITK.ReadImage(nifti("for_itk.nii", values)), name)
    return name


def in_organ(tumour, **settings):
    return start("organ.nii", domain="organ.nii", initial_tumour=tumour, **settings)


def plain_mesh(frame):
    """The organ's voxels as a mesh that says nothing of its frame."""
    voxels = pv.ImageData(dimensions=np.add(ORGAN.shape, 1), spacing=SIDES, origin=ORIGIN - SIDES / 2)
    mesh = voxels.cast_to_unstructured_grid()
    mesh.points = mesh.points * SIGNS[frame]
    return mesh


def by_slicer(name, surface, frame, binary):
    """As 3D Slicer writes a model."""
    surface = surface.triangulate()
    surface.clear_data()
    note, suffix = f"3D Slicer output. SPACE={frame}", name[-3:]
    if suffix in ("vtp", "obj"):
        surface.field_data["SPACE"] = [frame]
        surface.save(name, binary=binary)
        if suffix == "obj":
            with open(name, "r+") as file:
                text = file.read()
                file.seek(0)
                file.write(f"# {note}\n{text}")
        return name
    kinds = {"stl": vtkIOGeometry.vtkSTLWriter, "ply": vtkIOPLY.vtkPLYWriter}
    writer = kinds.get(suffix, vtkIOLegacy.vtkPolyDataWriter)()
    (writer.AddComment if suffix == "ply" else writer.SetHeader)(note)
    (writer.SetFileTypeToBinary if binary else writer.SetFileTypeToASCII)()
    writer.SetInputData(surface)
    writer.SetFileName(name)
    writer.Write()
    return name


def box(centre, sides):
    return pv.Box(np.ravel([centre - sides / 2, centre + sides / 2], "F"))


@pytest.mark.parametrize("suffix", ["stl", "ply", "vtk", "vtp", "obj"])
@pytest.mark.parametrize(("frame", "binary"), [("LPS", True), ("LPS", False), ("RAS", True)])
def test_slicers_models_name_their_frame(suffix, frame, binary):
    lesion = by_slicer(f"a.{suffix}", box(IN_RAS * SIGNS[frame], SIDES * (5, 4, 3)), frame, binary)
    assert_tumour(in_organ(lesion), VOLUME, IN_RAS)


def test_slicers_model_as_the_organ():
    organ = by_slicer("a.stl", box(np.zeros(3), SIDES * (18, 14, 10)), "LPS", binary=True)
    frame = start(organ, cell_size=2, initial_tumour=nifti("a.nii", LESION))
    assert_tumour(frame, VOLUME, IN_RAS * SIGNS["LPS"], share=0.03)


@pytest.mark.parametrize("way", ["memory", "frame", "series", "export", "loaded", "blocks"])
def test_a_result_remembers_its_frame(way):
    first = Simulation("organ.nii", domain="organ.nii", end_time=1e-4, time_step=1e-4)
    first.save("run")
    first.at(0).save("export.vtk")
    meshes = {"memory": first.at(0), "frame": "run/frames/tumour_000000.vtu", "series": "run/tumour.pvd"}
    meshes |= {"export": "export.vtk", "loaded": Simulation.load("run").at(0)}
    mesh = meshes.get(way, pv.MultiBlock([first.at(0)]))
    assert_tumour(start(mesh, initial_tumour=by_itk("a.mha", LESION)), VOLUME, IN_RAS)


@pytest.mark.parametrize("order", [1, -1])
def test_a_plain_mesh_is_in_the_frame_of_the_images_that_are_used(order):
    images = dict([("t1", "organ.nii"), ("lesion", by_itk("a.nrrd", LESION))][::order])
    settings = {"images": images, "initial_tumour": "lesion > 0"}
    frame = start(plain_mesh("LPS"), **settings)
    assert_tumour(frame, VOLUME, IN_RAS * SIGNS["LPS"])
    assert frame.field_data["SPACE"] == ["LPS"]
    with pytest.raises(ValueError, match=r"names no frame.*(RAS.*LPS|LPS.*RAS).*assume_frame"):
        start(plain_mesh("LPS"), death="t1", **settings)
    for name, signs in SIGNS.items():
        assert_tumour(
            start(plain_mesh(name), death="t1", assume_frame=name, **settings), VOLUME, IN_RAS * signs
        )


def test_an_unused_image_gives_a_result_no_frame():
    result = start(plain_mesh("LPS"), images={"t1": "organ.nii"})
    assert_tumour(start(result, initial_tumour=by_itk("a.mha", LESION)), VOLUME, IN_RAS * SIGNS["LPS"])


def test_blocks_in_two_frames_are_refused():
    blocks = [read_mesh(by_slicer("a.vtp", pv.Cube(), frame, binary=True)) for frame in SIGNS]
    with pytest.raises(ValueError, match="parts of the mesh are in different frames"):
        Simulation(pv.MultiBlock(blocks))


def test_scans_with_no_orientation_go_only_with_each_other():
    for name, values in (("bare_organ.nii", ORGAN), ("bare.nii", LESION)):
        scan = nibabel.Nifti1Image(values, None)
        scan.header.set_zooms(SIDES)
        scan.to_filename(name)
    assert_tumour(start("bare_organ.nii", domain="NIFTI", initial_tumour="bare.nii"), VOLUME, MIDDLE * SIDES)
    with pytest.raises(ValueError, match="initial_tumour is a scan with no orientation"):
        in_organ("bare.nii")
    with pytest.raises(ValueError, match="the input is a scan with no orientation"):
        start("bare_organ.nii", domain="NIFTI", initial_tumour=nifti("a.nii", LESION))
    nibabel.AnalyzeImage(LESION, affine()).to_filename("a.hdr")  # its x runs to the left
    assert_tumour(in_organ("a.hdr", assume_frame="ras"), VOLUME, IN_RAS * (-1, 1, 1))


def as_nrrd(name, values, per_millimetre, unit, origin=ORIGIN):
    header = {"space": "RAS", "space directions": np.diag(SIDES) * per_millimetre, "space units": [unit] * 3}
    nrrd.write(name, values, header | {"space origin": origin * per_millimetre})
    return name


@pytest.mark.parametrize(("number", "nifti_unit", "nrrd_unit"), [(1e-3, "meter", "m"), (1e3, "micron", "um")])
def test_scans_are_in_millimetres(number, nifti_unit, nrrd_unit):
    organ = nifti("a.nii", ORGAN, affine(SIDES * number, ORIGIN * number), nifti_unit)
    lesion = as_nrrd("a.nrrd", LESION, number, nrrd_unit)
    assert_tumour(start(organ, domain=organ, initial_tumour=lesion), VOLUME, IN_RAS, share=1e-5)
    with pytest.raises(ValueError, match="unit of length, 'furlong', is unknown"):
        read_mesh(as_nrrd("b.nrrd", LESION, 1, "furlong"))


def stack(name, values, writer):
    """With voxels of SIDES micrometres, in each writer's own way."""
    x, y, z = SIDES
    if writer == "nrrd":
        return as_nrrd(f"{name}.nrrd", values, 1e-3, "mm", origin=np.zeros(3))
    if writer == "nifti":
        return nifti(f"{name}.nii", values, affine(origin=np.zeros(3)), "micron")
    sizes = {"PhysicalSizeX": 1e3 * x, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": y, "PhysicalSizeZ": z}
    options = {
        "ome": {"ome": True, "metadata": {"axes": "ZYX", **sizes}},
        "imagej": {
            "imagej": True,
            "resolution": (1e3 / x, 1e3 / y),
            "metadata": {"axes": "ZYX", "unit": "mm", "spacing": 1e-3 * z},
        },
        "bare": {},
    }
    tifffile.imwrite(f"{name}.tif", values.T, **options[writer])
    return f"{name}.tif"


@pytest.mark.parametrize("is_cropped", [False, True])
@pytest.mark.parametrize(
    ("first", "second"), list(itertools.permutations(["ome", "imagej", "nrrd", "nifti"], 2))
)
def test_a_microscopes_files_go_together_whatever_their_units(first, second, is_cropped):
    organ, lesion = stack("a", ORGAN, first), stack("b", LESION[: -2 if is_cropped else None], second)
    unit = 1 if organ.endswith(".tif") else 1e-3  # micrometres or millimetres
    frame = start(organ, domain=organ, initial_tumour=lesion)
    assert_tumour(frame, VOLUME * unit**3, MIDDLE * SIDES * unit, share=1e-5)


def test_a_tiffs_resolution_gives_micrometres_unless_it_is_a_screens():
    tifffile.imwrite("a.tif", ORGAN[..., 1], resolution=(2e4, 1e4), resolutionunit="CENTIMETER")
    Image.fromarray(ORGAN[..., 1]).save("b.tif", dpi=(72, 72))
    assert read_mesh("a.tif").GetSpacing()[:2] == pytest.approx((0.5, 1))
    assert read_mesh("b.tif").GetSpacing()[:2] == (1, 1)


def test_a_mask_with_no_voxel_size_takes_its_stacks_or_is_refused():
    organ, lesion = stack("a", ORGAN, "ome"), stack("b", LESION, "bare")
    tifffile.imwrite("c.tif", LESION.T, resolution=1e4 / SIDES[:2], resolutionunit="CENTIMETER")  # but no z
    assert_tumour(start(organ, domain=organ, initial_tumour="c.tif"), VOLUME, MIDDLE * SIDES)
    tifffile.imwrite("c.tif", LESION.T, resolution=(300, 300))
    with pytest.raises(ValueError, match=r"initial_tumour has the shape of .* but another voxel size"):
        start(organ, initial_tumour="c.tif")
    with pytest.raises(ValueError, match="initial_tumour has the shape of domain, but no voxel size"):
        start(plain_mesh("RAS"), domain="organ.nii", initial_tumour=nifti("b.nii", LESION, np.eye(4)))
    for mask in (lesion, nifti("b.nii", LESION, np.eye(4))):
        assert_tumour(start(organ, domain=organ, initial_tumour=mask), VOLUME, MIDDLE * SIDES)
        with pytest.raises(ValueError, match="no voxel size"):
            in_organ(mask)
        with pytest.raises(ValueError, match="no voxel size"):
            start(start(organ, domain=organ), initial_tumour=lesion)
    with pytest.raises(ValueError, match="the input has the shape of initial_tumour, but no voxel size"):
        start(nifti("c.nii", ORGAN, np.eye(4)), domain="NIFTI", initial_tumour=nifti("d.nii", LESION))


@pytest.mark.parametrize("is_result", [False, True])
@pytest.mark.parametrize(("first", "second"), list(itertools.product(["png", "tif"], repeat=2)))
def test_pictures_and_tiffs_lie_on_each_other_as_on_the_screen(first, second, is_result):
    tissue = np.pad(np.ones((9, 18), bool), [(1, 6), (1, 1)])  # the upper part, which holds the lesion
    Image.fromarray(tissue).save(f"tissue.{first}")
    Image.fromarray(255 * LESION[..., 7].T).save(f"lesion.{second}")
    mesh = start(f"tissue.{first}", domain="mask") if is_result else f"tissue.{first}"
    frame = start(mesh, domain="mask", initial_tumour=f"lesion.{second}")
    assert_tumour(frame, 20, (14, 4.5 if first == "tif" else 15 - 4.5, 0))


@pytest.mark.parametrize("compression", [None, "group4"])
def test_a_tiff_in_which_zero_is_white_shows_what_a_viewer_does(compression):
    spot = LESION[..., 7].T > 0
    Image.fromarray(spot).save("a.tif", compression=compression, tiffinfo={262: 0})
    tifffile.imwrite("array.tif", spot)  # its numbers are meant, and it too is stored that way
    for name in ("a.tif", "array.tif"):
        np.testing.assert_array_equal(pv.wrap(read_mesh(name))["mask"], spot.ravel())


@pytest.mark.parametrize(
    ("stored_as", "label"), [(np.uint8, 7), (np.uint8, 100), (np.int16, 7), (np.float32, 7)]
)
def test_labels_that_were_saved_with_a_slope_are_whole_again(stored_as, label):
    labels = (ORGAN + (label - 1.0) * LESION) * (1.00002 if stored_as is np.float32 else 1)
    nibabel.Nifti1Image(labels, affine(), dtype=stored_as).to_filename("a.nii")
    assert nibabel.load("a.nii").get_fdata()[1, 1, 1] != 1
    frame = start("organ.nii", images={"seg": "a.nii"}, domain="seg > 0", initial_tumour=f"seg == {label}")
    assert_tumour(frame, VOLUME, IN_RAS)
    assert found_in(frame)["measure"] == pytest.approx(ORGAN.sum() * SIDES.prod())


def test_labels_or_layers_given_as_the_tumour_are_refused():
    with pytest.raises(ValueError, match=r"holds the labels 1, 2.*`lesion == 2`"):
        in_organ(nifti("a.nii", ORGAN + LESION))
    with pytest.raises(ValueError, match=r"it is a fraction.*`seg == 2`"):
        in_organ("seg", images={"seg": "a.nii"})
    layers = nifti("b.nii", np.stack([ORGAN, LESION], axis=-1))
    with pytest.raises(ValueError, match="which segment the image seg stands for"):
        in_organ("seg > 0", images={"seg": layers})
    mesh = plain_mesh("RAS")
    mesh.cell_data.update({"liver": ORGAN.ravel("F"), "tumour": LESION.ravel("F")})
    surfaces = pv.MultiBlock(
        {"liver": box(np.zeros(3), SIDES * 12), "tumour": box(IN_RAS, SIDES * (5, 4, 3))}
    )
    for nested in (mesh, surfaces, nifti("d.nii", np.stack([0.9 * ORGAN, 0.8 * LESION], axis=-1))):
        with pytest.raises(ValueError, match="which segment initial_tumour stands for"):
            in_organ(nested)
    assert_tumour(in_organ("s_tumour", images={"s": surfaces}), VOLUME, IN_RAS)
    assert_tumour(in_organ("seg_volume_2", images={"seg": layers}), VOLUME, IN_RAS)
    assert_tumour(in_organ(nifti("c.nii", 255 * LESION)), VOLUME, IN_RAS)


def test_a_header_that_contradicts_itself_is_refused_until_one_account_is_chosen():
    scan = nibabel.Nifti1Image(LESION, affine())
    scan.set_qform(affine(SIDES * 2, -ORIGIN), 1, update_affine=False)
    scan.to_filename("a.nii")
    with pytest.raises(ValueError, match=r'contradicts itself.*trust_header="sform" or .*qform.*pixdim'):
        start("a.nii")
    places = {"sform": (1, ORIGIN), "qform": (2, -ORIGIN), "pixdim": (2, ORIGIN)}
    for account, (scale, origin) in places.items():
        frame = start("a.nii", initial_tumour="a.nii", trust_header=account)
        assert_tumour(frame, VOLUME * scale**3, origin + scale * MIDDLE * SIDES)

    nrrd.write("a.nrrd", LESION, {"space directions": np.diag(SIDES), "spacings": 2 * SIDES})
    with pytest.raises(ValueError, match=r"contradicts itself.*trust_header"):
        read_mesh("a.nrrd")
    assert read_mesh("a.nrrd", "pixdim").GetSpacing() == tuple(2 * SIDES)


@pytest.mark.parametrize("code", [0, 1])
@pytest.mark.parametrize("quaternion", [0.9, np.nan])
def test_a_good_sform_needs_no_qform(code, quaternion):
    header = nibabel.load(nifti("a.nii", LESION)).header
    header["quatern_b"] = header["quatern_c"] = quaternion
    header["qform_code"], header["vox_offset"] = code, 352
    with open("a.nii", "r+b") as file:
        file.write(header.binaryblock)
    assert_tumour(in_organ("a.nii"), VOLUME, IN_RAS)


def test_a_name_that_points_and_cells_share_must_be_told_apart():
    mesh = plain_mesh("RAS")
    mesh.cell_data["tumour"], mesh.point_data["tumour"] = LESION.ravel("F"), np.ones(mesh.n_points)
    with pytest.raises(ValueError, match=r'point array and a cell array of the same name.*"tumour_cells"'):
        start(mesh, initial_tumour="tumour > 0")
    with pytest.raises(ValueError, match="same name"):
        Simulation(mesh).vary(death="tumour")
    assert_tumour(start(mesh, initial_tumour="tumour_cells"), VOLUME, IN_RAS)
    assert start(mesh, initial_tumour="tumour_points")["u"].min() == 1
    assert_tumour(in_organ("a_tumour_cells", images={"a": mesh}), VOLUME, IN_RAS)
