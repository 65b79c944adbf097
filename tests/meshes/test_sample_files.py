"""The files in inputs/, written as the field's programs write them, have the values in expected.json."""

import json
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from building import with_warnings

from pvtumour.mesh.readers import read_mesh, world_frame

INPUTS = Path(__file__).with_name("inputs")
RIGHT = {entry["file"]: entry["right"] for entry in json.loads((INPUTS / "expected.json").read_text())}

# The array that holds the tumour, and the frame.
SCANS = {name: ("NIFTI", "RAS") for name in RIGHT if name.startswith("nifti")}
SCANS |= {name: ("ImageScalars", "LPS") for name in RIGHT if name.startswith("nrrd")}
SCANS |= {name: ("DICOMImage", "LPS") for name in RIGHT if name.startswith("dicom")}
SCANS |= {name: ("mask", None) for name in RIGHT if name.startswith("mask")}
SCANS |= {"mask_1bit.tif": ("Tiff Scalars", None), "imagej_stack.tif": ("Tiff Scalars", None)}
SCANS |= {"imagej_channels.tif": ("channel_1", None), "freesurfer.mgz": ("MGH", "RAS")}
SCANS |= {"meta_sagittal.mha": ("MetaImage", "LPS"), "slicer_layers.seg.nrrd": ("tumour", "LPS")}
WARNINGS = {"nifti_sform_only.nii.gz": "contradicts itself", "nifti_nan.nii.gz": "NaN"}


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_has_its_place_and_its_values(name):
    image, messages = with_warnings(read_mesh, INPUTS / name)
    assert [WARNINGS[name] in message for message in messages] == [True] * (name in WARNINGS)
    array, frame = SCANS[name]
    assert world_frame(image) == frame
    image = pv.wrap(image)
    u, points = image[array], image.cast_to_structured_grid().points
    found = {
        "tumour_volume": u.sum() * np.prod(image.spacing),
        "tumour_centroid": u @ points / u.sum(),
        "u_range": [u.min(), u.max()],
        "sides": np.ptp(points, axis=0),
    }
    for quantity, value in RIGHT[name].items():
        np.testing.assert_allclose(found[quantity], value, rtol=1e-6, atol=1e-7, err_msg=quantity)
