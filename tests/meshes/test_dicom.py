"""Outlines, doses and radiographs, on the sample series. highdicom writes the segmentations."""

import shutil
from pathlib import Path

import highdicom
import numpy as np
import pydicom
import pytest
import pyvista as pv
from building import rotation
from places import QUIET, assert_tumour, start
from pydicom.dataset import Dataset
from pydicom.sr.codedict import codes

from pvtumour.mesh.readers import read_mesh

pytestmark = QUIET
SERIES = Path(__file__).with_name("inputs") / "dicom_series"
VOLUME, CENTROID = 225, np.array([-26, 31.75, 127.5])


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def slices():
    files = sorted(map(pydicom.dcmread, SERIES.iterdir()), key=lambda each: each.ImagePositionPatient[2])
    for file in files:
        unknown = (
            "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"
        )
        file.update(dict.fromkeys(unknown.split(), "") | {"FrameOfReferenceUID": "2.25.7"})
        file.StudyInstanceUID = "2.25.8"
    return files


def segmentation(path, kind, masks):
    tissue = codes.SCT.Tissue
    segments = [
        highdicom.seg.SegmentDescription(n, name, tissue, tissue, "MANUAL") for n, name in enumerate(masks, 1)
    ]
    values = np.stack(list(masks.values()), axis=-1).astype(np.float32 if kind == "FRACTIONAL" else np.uint8)
    identity = "2.25.9", 1, "2.25.10", 1, "maker", "model", "1", "1"
    highdicom.seg.Segmentation(slices(), values, kind, segments, *identity).save_as(path)
    return path


def lesion():
    return np.stack([file.pixel_array > 0 for file in slices()])


@pytest.mark.filterwarnings("ignore::UserWarning:highdicom")
@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_segmentation_has_a_mask_for_each_name(kind, tmp_path):
    far = np.zeros_like(lesion())
    far[[1, 10], 2:4, 2:4] = True  # with empty planes between, which the file leaves out
    path = segmentation(tmp_path / "seg.dcm", kind, {"Head & Neck": far, "GTV": lesion()})
    frame = start(
        SERIES, images={"seg": path}, initial_tumour="seg_GTV", initial_nutrient='"seg_Head _ Neck"'
    )
    assert_tumour(frame, VOLUME, CENTROID)
    np.testing.assert_array_equal(frame["n"], far.ravel())
    with pytest.raises(ValueError, match="which segment initial_tumour stands for"):
        start(SERIES, initial_tumour=path)
    segmentation(path, kind, {"GTV": lesion()})
    assert_tumour(start(SERIES, initial_tumour=tmp_path), VOLUME, CENTROID)


def structure_set(path, regions):
    dataset = item(
        Modality="RTSTRUCT", SOPClassUID=pydicom.uid.RTStructureSetStorage, SOPInstanceUID="2.25.5"
    )
    dataset.StructureSetROISequence = [item(ROINumber=n, ROIName=name) for n, name in enumerate(regions, 3)]
    dataset.ROIContourSequence = [
        item(ReferencedROINumber=number, ContourSequence=list(map(contour, contours)))
        for number, contours in enumerate(regions.values(), 3)
    ][::-1]
    dataset.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)
    return path


def contour(points):
    kind = "POINT" if len(points) == 1 else "CLOSED_PLANAR"
    return item(ContourGeometricType=kind, ContourData=[f"{x:.3f}" for x in np.ravel(points)])


def rectangles(x, y, heights):
    corners = CENTROID[:2] + np.array([[-x, -y], [x, -y], [x, y], [-x, y]])
    return [np.column_stack([corners, [z] * 4]) for z in heights]


def test_a_structure_set_on_its_scan(tmp_path):
    regions = {"liver": rectangles(4.5, 4.5, np.arange(120, 136, 2.5)), "isocentre": [CENTROID[None]]}
    regions["GTV 1"] = rectangles(2.5, 3, [125, 127.5, 130])
    shutil.copytree(SERIES, tmp_path / "study")
    path = structure_set(tmp_path / "study/RS.dcm", regions)
    frame = start(tmp_path / "study", images={"rs": path}, domain="rs_liver", initial_tumour='"rs_GTV 1"')
    assert_tumour(frame, VOLUME, CENTROID)
    assert frame.volume == pytest.approx(9 * 9 * 17.5)


@pytest.mark.parametrize("seed", range(3))
def test_contours_in_any_planes_and_with_a_hole_keep_their_volume_and_place(seed, tmp_path):
    turn, angles = rotation(np.random.default_rng(seed)), np.linspace(0, 2 * np.pi, 200, endpoint=False)

    def circles(radius, heights):
        points = (
            np.column_stack([radius * np.cos(angles), radius * np.sin(angles), z + 0 * angles])
            for z in heights
        )
        return [CENTROID + each @ turn for each in points]

    regions = {"body": circles(60, range(-6, 7, 3)), "ring": circles(9, [-3, 0, 3]) + circles(4, [-3, 0, 3])}
    image = pv.wrap(read_mesh(structure_set(tmp_path / "rs.dcm", regions)))
    for name, volume in (("body", np.pi * 60**2 * 15), ("ring", np.pi * (81 - 16) * 9)):
        assert image[name].sum() * np.prod(image.spacing) == pytest.approx(volume, rel=0.01)
        np.testing.assert_allclose(image.points[image[name] > 0].mean(axis=0), CENTROID, atol=0.05)


def test_each_structure_has_slabs_of_its_own_thickness(tmp_path):
    regions = {"liver": rectangles(4, 4, np.arange(0, 20, 2.5)), "sparse": rectangles(2, 2, [5, 10, 15])}
    regions |= {"two lesions": rectangles(1, 1, [0, 15]), "not drawn": []}
    image = pv.wrap(read_mesh(structure_set(tmp_path / "rs.dcm", regions)))
    volumes = [image[name].sum() * np.prod(image.spacing) for name in regions]
    assert volumes == pytest.approx([64 * 20, 16 * 15, 4 * 5, 0])
    assert image.points[image["sparse"] > 0, 2].mean() == pytest.approx(10)


def test_a_segmentation_that_gives_only_its_slices_thickness(tmp_path):
    far = np.zeros_like(lesion())
    far[[1, 5], 2:4, 2:4] = True
    stored = pydicom.dcmread(segmentation(tmp_path / "seg.dcm", "BINARY", {"GTV": far}))
    measures = stored.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]
    measures.SliceThickness, measures.SpacingBetweenSlices = 2.5, None
    stored.save_as(tmp_path / "seg.dcm")
    frame = start(SERIES, images={"s": tmp_path / "seg.dcm"}, initial_tumour="s_GTV", death="DICOMImage")
    np.testing.assert_array_equal(frame["u"], far.ravel())


@pytest.mark.parametrize(("heights", "cause"), [([0], "one plane"), ([0, 2, 5], "unevenly spaced")])
def test_contours_whose_thickness_is_unknown_are_refused(heights, cause, tmp_path):
    with pytest.raises(ValueError, match=f"{cause}.*Slicer"):
        read_mesh(structure_set(tmp_path / "rs.dcm", {"a": rectangles(1, 1, heights)}))


@pytest.mark.parametrize("offsets", [[0, 3, 6], [110, 107, 104]])
def test_a_dose_is_in_gray(offsets, tmp_path):
    stored, dose = np.arange(3 * 16 * 20, dtype=np.uint32).reshape(3, 16, 20) * 70_000, slices()[0]
    dose.update({"Modality": "RTDOSE", "DoseUnits": "GY", "DoseGridScaling": 1e-6, "NumberOfFrames": 3})
    dose.update({"BitsAllocated": 32, "BitsStored": 32, "HighBit": 31, "PixelRepresentation": 0})
    dose.update({"GridFrameOffsetVector": offsets, "RescaleSlope": 1, "PixelData": stored.tobytes()})
    dose.save_as(tmp_path / "RD.dcm")
    image, order = pv.wrap(read_mesh(tmp_path / "RD.dcm")), np.argsort(offsets)
    np.testing.assert_allclose(image["DICOMImage"], 1e-6 * stored[order].ravel())
    assert image.bounds[4:] == ((110, 116) if offsets[0] == 0 else (104, 110))
    dose.DoseUnits = "RELATIVE"
    dose.save_as(tmp_path / "RD.dcm")
    with pytest.raises(ValueError, match="RELATIVE, not gray"):
        read_mesh(tmp_path / "RD.dcm")


@pytest.mark.filterwarnings("ignore:.*(does not say where|Only one slice)")
def test_a_radiograph_has_its_detectors_pixel_size_or_is_refused(tmp_path):
    picture = slices()[0]
    del picture.PixelSpacing, picture.ImagePositionPatient, picture.ImageOrientationPatient
    picture.save_as(tmp_path / "a.dcm")
    with pytest.raises(ValueError, match="no pixel size"):
        read_mesh(tmp_path / "a.dcm")
    picture.ImagerPixelSpacing = [0.1, 0.2]
    picture.save_as(tmp_path / "a.dcm")
    assert read_mesh(tmp_path / "a.dcm").GetSpacing()[:2] == pytest.approx((0.2, 0.1))


def test_a_concatenation_that_lacks_a_file_is_refused(tmp_path):
    shutil.copy(SERIES.parents[1] / "cases/enhanced_concatenation/mr/part2.dcm", tmp_path)
    with pytest.raises(ValueError, match="concatenation of 2 files"):
        read_mesh(tmp_path / "part2.dcm")
