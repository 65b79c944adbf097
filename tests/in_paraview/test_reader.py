"""The plugin's reader in a real pvpython, with ParaView's own VTK and NumPy."""

import json
import sys

import meshio
import numpy as np
import pytest
import pyvista
from vtkmodules.util.numpy_support import vtk_to_numpy

from paraview_programs import ON_ONE_WORKER
from pvtumour import Simulation
from pvtumour.mesh.readers import read_mesh
from support import ROOT

sys.path.append(str(ROOT / "tests/meshes"))
from building import with_warnings, write_exodus

pytestmark = ON_ONE_WORKER
INPUTS = ROOT / "tests/meshes/inputs"
CASES = ROOT / "tests/meshes/cases"
REFUSED = ("comsol.mphtxt", "gmsh_export.unv", "dolfin_mesh.h5")


def test_every_sample_file_is_read_as_in_python(pvpython):
    def inside(pv, files):
        import sys

        from vtkmodules.util.numpy_support import vtk_to_numpy

        reader, found = pv.TumourGrowthReader(FileName=files[0], TrustHeader="sform"), []
        for file in files:
            reader.FileName = file
            reader.UpdatePipeline()
            data = reader.GetClientSideObject().GetOutputDataObject(0)
            arrays = [
                (each.GetArrayName(index), float(vtk_to_numpy(each.GetArray(index)).sum()))
                for each in (data.GetPointData(), data.GetCellData())
                for index in range(each.GetNumberOfArrays())
            ]
            found.append((data.GetClassName(), reader.GetDataInformation().GetBounds(), dict(arrays)))
        return found, "pyvista" in sys.modules

    names = [entry["file"] for entry in json.loads((INPUTS / "expected.json").read_text())]
    files = [INPUTS / name for name in names if name not in REFUSED]
    others = "med_groups/organ.med netgen_vol/organ.vol stl_space_lps/lesion.stl"
    files += [CASES / name for name in others.split()]
    found, has_pyvista = pvpython(inside, files, expected=True)
    assert not has_pyvista
    said = [line for line in pvpython.messages.splitlines() if line.strip()]
    assert len(said) == 1 and "NaN" in said[0], said
    for file, (kind, bounds, sums) in zip(files, found, strict=True):
        data, _ = with_warnings(read_mesh, file, "sform")
        assert kind == data.GetClassName(), file
        np.testing.assert_allclose(bounds, data.GetBounds(), atol=1e-9, err_msg=str(file))
        arrays = [
            each.GetArray(index)
            for each in (data.GetPointData(), data.GetCellData())
            for index in range(each.GetNumberOfArrays())
        ]
        assert sums == pytest.approx({each.GetName(): vtk_to_numpy(each).sum() for each in arrays}), file


@pytest.mark.parametrize(
    ("name", "tumour"), [("gmsh22_names.msh", "tumour"), ("nrrd_oblique.nrrd", "ImageScalars")]
)
def test_an_opened_file_is_simulated_as_in_python(pvpython, name, tumour):
    def inside(pv, file, tumour):
        reader = pv.TumourGrowthReader(FileName=file)
        growth = pv.TumourGrowth(
            Input=reader, InitialTumour=tumour, Epsilon=0.5, LengthScale=20, Scheme="euler"
        )
        return pv.frame(growth, 0.002)

    frame = pvpython(inside, INPUTS / name, tumour)
    expected = Simulation(
        INPUTS / name, initial_tumour=tumour, epsilon=0.5, length_scale=20, scheme="euler"
    ).at(0.002)
    np.testing.assert_allclose(frame["points"], expected.points, atol=1e-9)
    np.testing.assert_allclose(frame["u"], expected["u"], atol=1e-6)


def test_a_slicer_model_keeps_its_frame_through_the_pipeline_and_an_export(pvpython, tmp_path):
    def inside(pv, model, plain, mask, export):
        reader = pv.TumourGrowthReader(FileName=model)
        offered = [reader.GetClientSideObject().CanReadFile(file) for file in (model, plain)]
        growth = pv.TumourGrowth(
            Input=reader, CellSize=1, InitialTumour=mask, Epsilon=0.5, LengthScale=20, Scheme="euler"
        )
        growth.EndTime = 0.004
        pv.SaveData(export, growth)
        table = pv.PlotGlobalVariablesOverTime(Input=growth)
        table.UpdatePipeline()
        return offered, table.GetDataInformation().GetNumberOfRows()

    model, mask = CASES / "stl_space_lps/lesion.stl", CASES / "result_as_mesh/lesion.nii.gz"
    export = tmp_path / "export.vtu"
    assert pvpython(inside, model, INPUTS / "closed_organ.stl", mask, export) == [[1, 0], 3]
    frame = pyvista.read(export)
    assert frame.field_data["SPACE"] == ["LPS"] and frame.point_data["u"].min() == pytest.approx(1)


def test_a_gmsh_file_from_open_data_file_runs_or_names_our_reader(pvpython):
    """From 5.13 on, ParaView takes any .msh file for Fluent's."""

    def inside(pv, file):
        growth = pv.TumourGrowth(Input=pv.OpenDataFile(file), Epsilon=0.5, LengthScale=20, Scheme="euler")
        return "u" in pv.frame(growth, 0), growth.Input.GetXMLName()

    has_run, reader = pvpython(inside, INPUTS / "gmsh22_names.msh", expected=True)
    assert (
        has_run
        if reader == "TumourGrowthReader"
        else "open it with Tumour Growth Reader" in pvpython.messages
    )


def test_a_refusal_is_shown_once_and_the_reader_recovers(pvpython):
    def inside(pv, bad, good):
        reader, counts = pv.TumourGrowthReader(FileName=bad), []
        for file in (bad, good):
            reader.FileName = file
            reader.UpdatePipeline()
            counts.append(reader.GetDataInformation().GetNumberOfCells())
        return counts

    assert pvpython(inside, INPUTS / "comsol.mphtxt", INPUTS / "abaqus_diffusion.inp", expected=True) == [
        0,
        96,
    ]
    assert pvpython.messages.count("COMSOL file") == 1 and "Traceback" not in pvpython.messages


def test_only_an_xdmf_file_with_tags_is_taken_from_paraviews_readers(pvpython, tmp_path):
    def inside(pv, files):
        return [pv.OpenDataFile(file).GetXMLName() for file in files]

    meshio.write(tmp_path / "plain.xdmf", meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]))
    tagged, plain = pvpython(inside, [INPUTS / "dolfinx_tags.xdmf", tmp_path / "plain.xdmf"])
    assert tagged == "TumourGrowthReader" and plain.startswith("Xdmf")


def test_side_sets_from_paraviews_exodus_readers(pvpython, tmp_path):
    def inside(pv, file):
        from pvtumour.mesh.intake import take_in

        legacy = pv.ExodusIIReader(FileName=[file]) if hasattr(pv, "ExodusIIReader") else None
        readers = [pv.IOSSReader(FileName=[file], SideSets=["inlet"]), pv.TumourGrowthReader(FileName=file)]
        if legacy:
            legacy.SideSetArrayStatus = ["inlet"]
        found = []
        for reader in filter(None, [*readers, legacy]):
            reader.UpdatePipeline()
            domain = take_in(reader.GetClientSideObject().GetOutputDataObject(0))
            found.append(domain.points[domain.boundary_data["inlet"].facets])
        return found

    write_exodus(tmp_path / "cube.exo")
    for corners in pvpython(inside, tmp_path / "cube.exo"):
        assert corners.shape == (2, 3, 3) and not corners[..., 0].any()
