"""The files in inputs/, written as the field's programs write them, have the values in expected.json."""

import json
import logging
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from building import measures, quietly, with_warnings
from vtkmodules.vtkCommonCore import vtkOutputWindow

from pvtumour.mesh.intake.world import World
from pvtumour.mesh.readers import read_mesh

INPUTS = Path(__file__).with_name("inputs")
RIGHT = {entry["file"]: entry["right"] for entry in json.loads((INPUTS / "expected.json").read_text())}

# The array that holds the tumour, and the frame.
SCANS = {name: ("NIFTI", "RAS") for name in RIGHT if name.startswith("nifti")}
SCANS |= {name: ("ImageScalars", "LPS") for name in RIGHT if name.startswith("nrrd")}
SCANS |= {name: ("DICOMImage", "LPS") for name in RIGHT if name.startswith("dicom")}
SCANS |= {name: ("mask", "picture") for name in RIGHT if name.startswith("mask")}
SCANS |= {"mask_1bit.tif": ("Tiff Scalars", "stack"), "imagej_stack.tif": ("Tiff Scalars", "stack")}
SCANS |= {"imagej_channels.tif": ("channel_1", "stack"), "freesurfer.mgz": ("MGH", "RAS")}
SCANS |= {"meta_sagittal.mha": ("MetaImage", "LPS"), "slicer_layers.seg.nrrd": ("tumour", "LPS")}
WARNINGS = {"nifti_nan.nii.gz": "NaN"}


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_has_its_place_and_its_values(name):
    image, messages = with_warnings(read_mesh, INPUTS / name, "sform")
    assert [WARNINGS[name] in message for message in messages] == [True] * (name in WARNINGS)
    array, frame = SCANS[name]
    assert World.of(image).frame == frame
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


MESHES = {name: None for name in RIGHT if name.endswith((".inp", ".xml.gz", ".pial"))}
MESHES |= dict.fromkeys(("nastran_cards_only.bdf", "gmsh_export.bdf"), lambda tags: tags["nastran:ref"] == 2)
MESHES |= dict.fromkeys(("gmsh41_save_all.msh", "gmsh22_names.msh"), lambda tags: tags["tumour"])
MESHES["gmsh41_nested_number.msh"] = lambda tags: tags["gmsh:physical"] == 2
MESHES["tetgen_real.1.ele"] = lambda tags: tags["tetgen:ref"] > 1
MESHES["dolfinx_tags.xdmf"] = lambda tags: tags["cells"] == 2
REFUSED = {
    "comsol.mphtxt": "COMSOL.*NASTRAN",
    "gmsh_export.unv": "I-deas.*gmsh",
    "dolfin_mesh.h5": "FEniCS.*XDMF",
}


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_has_its_size_and_its_tumour(name):
    domain = quietly(read_mesh(INPUTS / name))
    sizes = measures(domain.points, domain.cells)
    found = {"measure": sizes.sum(), "bounds": np.c_[domain.points.min(0), domain.points.max(0)].ravel()}
    if MESHES[name]:
        found["tumour_volume"] = sizes @ MESHES[name](domain.cell_data)
    for quantity in RIGHT[name].keys() - {"initial_tumour"}:
        np.testing.assert_allclose(found[quantity], RIGHT[name][quantity], rtol=1e-6, err_msg=quantity)


def test_the_facet_tags_of_dolfinx_cover_the_boundary():
    domain = quietly(read_mesh(INPUTS / "dolfinx_tags.xdmf"))
    assert measures(domain.points, domain.boundary_data["facets"].facets).sum() == pytest.approx(4000)


@pytest.mark.parametrize("name", REFUSED)
def test_a_sound_file_that_is_not_read_is_told_how_to_convert(name):
    with pytest.raises(ValueError, match=REFUSED[name]) as refusal:
        read_mesh(INPUTS / name)
    assert "truncated" not in str(refusal.value) and "damaged" not in str(refusal.value)


def test_reading_in_threads_leaves_the_process_as_it_was(tmp_path, capfd):
    def state():
        streams = sys.stdout, sys.stderr, warnings.showwarning, list(warnings.filters)
        return *streams, logging.root.manager.disable, vtkOutputWindow.GetInstance()

    def outcome(path):
        try:
            return read_mesh(path).GetNumberOfCells()
        except ValueError as error:
            return str(error)

    (tmp_path / "bad.vtk").write_text(
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 9 float\n0"
    )
    names = ["abaqus_diffusion.inp", "gmsh22_names.msh", "dolfin_mesh.xml.gz", "closed_organ.stl"]
    names += ["nifti_origin.nii.gz", "dicom_series", "imagej_stack.tif"]
    paths = [tmp_path / "bad.vtk", *(INPUTS / name for name in names)]
    alone = [outcome(path) for path in paths]
    before, interval = state(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            reads = [pool.submit(outcome, path) for path in paths for _ in range(8)]
            for read in reads:
                assert (sys.stdout, sys.stderr) == before[:2]  # nor are they taken away meanwhile
                read.result()
    finally:
        sys.setswitchinterval(interval)
    assert [read.result() for read in reads] == [each for each in alone for _ in range(8)]
    assert state() == before
    assert capfd.readouterr() == ("", "")


def test_meshio_is_left_as_it_is():
    read_mesh(INPUTS / "dolfin_mesh.xml.gz")
    modules = [module for name, module in sys.modules.items() if name.startswith("meshio.")]
    assert modules and not any("open" in vars(module) for module in modules)


def test_a_missing_library_is_named_and_costs_only_its_own_formats(monkeypatch):
    monkeypatch.setitem(sys.modules, "nrrd", None)
    with pytest.raises(ValueError, match=r"needs pynrrd.*pip install pynrrd"):
        read_mesh(INPUTS / "nrrd_ascii.nrrd")
    assert read_mesh(INPUTS / "nifti_origin.nii.gz").GetNumberOfPoints() == 3840
