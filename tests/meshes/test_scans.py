"""Scans lie where another library places them, with the values that it reads."""

import gzip
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import pyvista as pv
import SimpleITK
import tifffile
from building import rotation
from PIL import Image

from pvtumour.mesh.intake.world import World
from pvtumour.mesh.readers import is_readable_name, read_mesh

INPUTS = Path(__file__).with_name("inputs")


def points_of(image):
    return pv.wrap(image).cast_to_structured_grid().points


@pytest.mark.parametrize("extension", [".nii.gz", ".hdr", ".nrrd", ".nhdr", ".mha", ".mhd"])
@pytest.mark.parametrize("handedness", [1, -1])
def test_a_scan_in_any_orientation_lies_where_itk_has_it(extension, handedness, tmp_path):
    generator = np.random.default_rng(len(extension))
    values = generator.integers(-999, 999, (3, 4, 5), np.int16)
    scan = SimpleITK.GetImageFromArray(values)
    scan.SetDirection((handedness * rotation(generator)).ravel())
    scan.SetOrigin(generator.uniform(-99, 99, 3))
    scan.SetSpacing(generator.uniform(0.5, 3, 3))
    SimpleITK.WriteImage(scan, tmp_path / f"scan{extension}")

    image = read_mesh(tmp_path / f"scan{extension}")
    in_lps = np.array([scan.TransformIndexToPhysicalPoint(index[::-1]) for index in np.ndindex(3, 4, 5)])
    signs = {"LPS": 1, "RAS": [-1, -1, 1]}[World.of(image).frame]
    np.testing.assert_allclose(points_of(image), in_lps * signs, atol=1e-4)
    np.testing.assert_array_equal(pv.wrap(image).active_scalars, values.ravel())


def test_a_pair_of_files_in_capitals(tmp_path):
    for suffix in (".hdr", ".img"):
        shutil.copy(INPUTS / f"nifti_pair{suffix}", tmp_path / f"A{suffix.upper()}")
    assert pv.wrap(read_mesh(tmp_path / "A.HDR")) == pv.wrap(read_mesh(INPUTS / "nifti_pair.hdr"))


@pytest.mark.parametrize(
    ("name", "is_packed", "cause"),
    [
        ("a.nii.gz", False, "not compressed with gzip.*Rename it without .gz"),
        ("a.nii", True, "is compressed with gzip.*Rename it to end in .gz"),
        ("a.nii (1).gz", True, "not end in a known extension. Rename it.*nii "),
    ],
)
def test_a_misnamed_scan_is_told_so(name, is_packed, cause, tmp_path):
    contents = (INPUTS / "nifti_oblique.nii.gz").read_bytes()
    (tmp_path / name).write_bytes(contents if is_packed else gzip.decompress(contents))
    with pytest.raises(ValueError, match=cause):
        read_mesh(tmp_path / name)


@pytest.fixture
def series(tmp_path):
    """The sample series as a scanner might name it: without extensions, and not in the slices' order."""
    for number, file in enumerate(sorted((INPUTS / "dicom_series").iterdir())):
        shutil.copyfile(file, tmp_path / f"IM{5 * number % 12}")
    return tmp_path


def test_a_dicom_series_is_ordered_in_space_and_rescaled(series):
    for file in series.iterdir():
        header = pydicom.dcmread(file)
        header.RescaleSlope, header.RescaleIntercept = 2, -1024
        header.save_as(file)
    image, plain = pv.wrap(read_mesh(series / "IM3")), pv.wrap(read_mesh(INPUTS / "dicom_series"))
    np.testing.assert_array_equal(image["DICOMImage"], 2 * plain["DICOMImage"].astype(int) - 1024)
    np.testing.assert_allclose(points_of(image), points_of(plain))


def test_a_missing_slice_and_a_second_series_are_named(series):
    other = pydicom.dcmread(series / "IM1")
    other.SeriesInstanceUID, other.SeriesDescription = "1.2.3", "scout"
    other.save_as(series / "IM1")
    with pytest.raises(ValueError, match=r"2 DICOM series.*scout"):
        read_mesh(series)
    with pytest.raises(ValueError, match=r"unevenly spaced, from 2.5 to 5 mm"):
        read_mesh(series / "IM0")


def test_slicers_segments_are_arrays():
    image = pv.wrap(read_mesh(INPUTS / "slicer_layers.seg.nrrd"))
    assert image["liver"].sum() > image["tumour"].sum() == (image["liver"] & image["tumour"]).sum() > 0


def test_a_gifti_surface_with_its_values(tmp_path):
    arrays = {"pointset": np.eye(3, dtype="f4"), "triangle": np.array([[0, 1, 2]], "i4")}
    arrays["shape"] = np.array([4, 5, 6], "f4")
    listed = [nibabel.gifti.GiftiDataArray(data, kind, meta={"Name": kind}) for kind, data in arrays.items()]
    nibabel.GiftiImage(darrays=listed).to_filename(tmp_path / "lh.surf.gii")
    surface = read_mesh(tmp_path / "lh.surf.gii")
    assert World.of(surface).frame == "RAS" and pv.wrap(surface)["shape"].tolist() == [4, 5, 6]
    np.testing.assert_array_equal(pv.wrap(surface).points, np.eye(3))


def test_an_ome_stack_has_its_voxel_size_and_channels(tmp_path):
    values = np.arange(2 * 5 * 6 * 7, dtype=np.uint16).reshape(2, 5, 6, 7)
    sides = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 0.002, "PhysicalSizeZUnit": "mm"}
    tifffile.imwrite(tmp_path / "a.ome.tif", values, metadata={"axes": "CZYX", **sides}, compression="zlib")
    image = pv.wrap(read_mesh(tmp_path / "a.ome.tif"))
    assert image.spacing == pytest.approx((0.5, 0.25, 2))
    np.testing.assert_array_equal(image["channel_2"], values[1].ravel())


@pytest.mark.parametrize(("suffix", "array"), [(".jpg", "JPEGImage"), (".bmp", "BMPImage")])
def test_a_picture_is_upright(suffix, array, tmp_path):
    rows = np.repeat(np.uint8([200, 50]), 8 * 16).reshape(16, 16)
    Image.fromarray(rows).save(tmp_path / f"a{suffix}")
    image = pv.wrap(read_mesh(tmp_path / f"a{suffix}"))
    np.testing.assert_allclose(image[array], np.where(image.points[:, 1] > 7.5, 200, 50), atol=1)


def test_a_files_name_is_told_from_a_formula():
    assert all(map(is_readable_name, ["a.NII.GZ", "a b/c.seg.nrrd", "a.msh.gz", "a.vtu", "a.case", "a.unv"]))
    assert not any(map(is_readable_name, ["mask", "0.5", "x > 1.e3", "np.pi", "a.gz", "2*math.e", "np.e"]))
