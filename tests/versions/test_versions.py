"""Other versions than this environment's: `make test-versions`. It needs python3.10 and python3.12."""

import json
import os
import re
import shutil
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.tags import platform_tags

from paraview_programs import run
from pvtumour import Simulation
from pvtumour.mesh.readers import read_mesh
from pvtumour.paraview.install import installer, wheels
from support import ROOT, require

# What Kitware's downloads hold. The VTK is the release nearest to each.
KITWARE = {
    "5.12": ("3.10", {"numpy": "1.25.2", "scipy": "1.11.2", "vtk": "9.3.1"}),
    "6.0": ("3.12", {"numpy": "1.26.4", "scipy": "1.15.0", "vtk": "9.5.2"}),
}
FILES = [
    ROOT / "tests/meshes/inputs" / name
    for name in (
        "nifti_oblique.nii.gz",
        "nrrd_oblique.nrrd",
        "meta_sagittal.mha",
        "dicom_series",
        "imagej_stack.tif",
        "mask_255.png",
        "dolfinx_tags.xdmf",
        "dolfin_mesh.xml.gz",
    )
]
IN_STAND_IN = """
import json, sys, warnings
from pvtumour import SimulationWarning, TumourGrowthSource
from pvtumour.mesh.readers import read_mesh

warnings.filterwarnings("error", ".*PyAMG", SimulationWarning)
# This run needs multigrid.
source = TumourGrowthSource("chemotaxis", resolution=24, epsilon=0.1, tumour_mobility="1 + u", scheme="euler")
source.UpdateTimeStep(0.002)
energy = source.GetOutputDataObject(0).GetFieldData().GetArray("energy").GetTuple1(0)
points = [read_mesh(file).GetNumberOfPoints() for file in sys.argv[1:]]
print(json.dumps([energy, points, "pyamg" in sys.modules]))
"""


def environment_with(version, folder, *requirements):
    python = shutil.which(f"python{version}")
    require(python, f"Needs python{version} on PATH.")
    run([python, "-m", "venv", folder])
    run([folder / "bin/python", "-m", "pip", "install", "--quiet", *requirements])
    return folder / "bin/python"


@pytest.mark.parametrize("paraview", KITWARE)
def test_setup_and_a_run_on_a_stand_in_for_kitwares_paraview(paraview, tmp_path):
    version, own = KITWARE[paraview]
    python = environment_with(version, tmp_path / "python", "--no-deps", *map("==".join, own.items()))
    report = {"python": version, "versions": own, "platforms": list(platform_tags())}
    installer.install_needed(report, tmp_path / "packages")
    installer.install_optional(report, tmp_path)
    added = wheels.installed_in(tmp_path / "packages") | wheels.installed_in(tmp_path / "readers")
    assert not added.keys() & own.keys()

    folders = tmp_path / "readers", tmp_path / "packages", ROOT / "solver", ROOT / "plugin"
    variables = {"PYTHONPATH": os.pathsep.join(map(str, folders)), "NUMBA_CACHE_DIR": str(tmp_path)}
    said = run([python, "-c", IN_STAND_IN, *FILES], env=os.environ | variables)
    energy, points, used_pyamg = json.loads(said.splitlines()[-1])
    expected = Simulation.preset(
        "chemotaxis", resolution=24, epsilon=0.1, tumour_mobility="1 + u", scheme="euler"
    ).at(0.002)
    assert energy == pytest.approx(expected["energy"][0], rel=1e-7) and used_pyamg
    assert points == [read_mesh(file).GetNumberOfPoints() for file in FILES]


@pytest.mark.timeout(3600)
def test_the_tests_pass_with_the_lowest_versions_that_we_declare(tmp_path):
    declared = map(Requirement, metadata.requires("pvtumour"))
    lowest = [f"{r.name}=={found[1]}" for r in declared if (found := re.search(r">=(.+)", str(r.specifier)))]
    tools = "highdicom", "hypothesis", "joblib", "pytest-timeout", "pytest-xdist"
    python = environment_with("3.10", tmp_path, "--editable", ROOT, *lowest, *tools)
    folders = "solver", "meshes", "run", "store", "algorithms", "python", "cli/test_commands.py"
    command = [python, "-m", "pytest", "-n", "2", "-q", *(f"tests/{folder}" for folder in folders)]
    assert " passed" in run(command, cwd=ROOT, timeout=3000)
