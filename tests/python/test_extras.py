"""What only some users need may be missing. The rest then works, and the error names the extra."""

import re
import subprocess
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement

from pvtumour import Simulation
from pvtumour.mesh.readers import read_mesh
from saved_runs import require_drawing, tiny
from support import ROOT

WITHOUT_EXTRAS = """
import sys, warnings
sys.modules.update(dict.fromkeys("pyamg pydicom SimpleITK tifffile h5py imageio_ffmpeg".split()))
from pvtumour import Simulation

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    kidney = sys.argv[1]
    organ = Simulation(kidney, domain=kidney, cell_size=3, length_scale=50, epsilon=0.06, scheme="euler")
    organ.update(end_time=0.002)
    organ.animate("organ.gif", window_size=(300, 200))
    energy, before = organ.at(0.002)["energy"][0], len(caught)
    # This one needs multigrid.
    Simulation.preset("chemotaxis", resolution=8, scheme="euler", tumour_mobility="1 + u^2").at(0.004)
print(energy, before, *(warning.message for warning in caught), sep="\\n")
"""


def provided_by(extra):
    declared = map(Requirement, metadata.requires("pvtumour"))
    return {r.name for r in declared if r.marker and r.marker.evaluate({"extra": extra})}


@pytest.mark.parametrize(
    ("module", "file"),
    [
        ("pydicom", "dicom_series"),
        ("SimpleITK", "meta_sagittal.mha"),
        ("tifffile", "imagej_stack.tif"),
        ("h5py", "dolfinx_tags.xdmf"),
    ],
)
def test_a_format_without_its_library_names_the_extra_that_has_it(module, file, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=f"needs {module.lower()}") as refusal:
        read_mesh(ROOT / "tests/meshes/inputs" / file)
    assert module.lower() in provided_by(re.search(r'pip install "pvtumour\[(\w+)\]"', str(refusal.value))[1])


def test_a_video_without_ffmpeg_is_refused_before_any_step(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    simulation = tiny()
    with pytest.raises(ValueError, match=r"pvtumour\[video\]"):
        simulation.animate(tmp_path / "a.mp4")
    assert "imageio-ffmpeg" in provided_by("video") and len(simulation.history()["time"]) <= 1


def test_an_organ_runs_and_is_animated_with_no_extra_and_no_pyamg(tmp_path):
    require_drawing()
    kidney = ROOT / "examples/organ/kidney.nii.gz"
    process = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS, kidney], cwd=tmp_path, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    energy, for_organ, *warned = process.stdout.splitlines()
    usual = Simulation(kidney, domain=kidney, cell_size=3, length_scale=50, epsilon=0.06, scheme="euler").at(
        0.002
    )
    assert float(energy) == pytest.approx(usual["energy"][0], rel=1e-7) and (tmp_path / "organ.gif").exists()
    missed = [k for k, line in enumerate(warned) if "pvtumour[multigrid]" in line]
    assert len(missed) == 1 and missed[0] >= int(for_organ)
