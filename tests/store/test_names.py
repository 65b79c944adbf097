"""No path of an input reaches what a run writes, and no array's name makes that unreadable."""

import shutil
import zipfile

import numpy as np
import pytest
import pyvista as pv

from pvtumour import Simulation
from pvtumour.cli import main
from saved_runs import on_mesh, read_series, square
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The interface is too thin")
INPUTS = ROOT / "tests/meshes/inputs"


def everything_in(path):
    if path.suffix != ".npz":
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:  # NumPy stores text in UTF-32
        return b"".join(archive.read(name).replace(b"\0", b"") + name.encode() for name in archive.namelist())


@pytest.mark.parametrize("front_end", ["python", "command"])
def test_no_part_of_a_path_is_written(front_end, tmp_path):
    (folder := tmp_path / "secret & private").mkdir()
    organ = shutil.copy(INPUTS / "pair_organ.nii.gz", folder / "secret_organ.nii.gz")
    lesion = shutil.copy(INPUTS / "pair_tumour.nii.gz", folder / "secret_lesion.nii.gz")
    files = {"domain": str(organ), "initial_tumour": str(lesion), "death": str(lesion)}
    out = tmp_path / "out"
    if front_end == "python":
        simulation = Simulation(organ, images={"t1": organ}, end_time=0.001, scheme="euler", **files)
        simulation.save(out)
        for each in (simulation, simulation.vary(chemotaxis=0)):
            assert each.settings.items() >= (files | {"images": {"t1": str(organ)}}).items()
    else:
        flags = [f"--{name.replace('_', '-')}={file}" for name, file in files.items()]
        assert (
            main(["run", *flags, f"--image=t1={organ}", "--scheme=euler", "--end-time=0.001", f"--out={out}"])
            == 0
        )
        simulation = Simulation.load(out)
    simulation.at(0.001).save(out / "export.vtu", binary=False)
    assert "initial_tumour_image" in pv.read(out / "export.vtu").array_names
    written = [path for path in out.rglob("*") if path.is_file()]
    assert len(written) > 6
    for path in written:
        assert b"secret" not in everything_in(path) and tmp_path.name.encode() not in everything_in(path), (
            path
        )


def test_any_name_from_a_file_leaves_a_run_that_opens(tmp_path):
    mesh = square()
    names = {b"a%01b": "a_b", b"a%02b": "a_b_", b"L%E4sion": "Läsion", b"end%EF%BF%BF": "end_"}
    for number in range(len(names)):
        mesh.point_data[f"NAME{number}"] = np.full(mesh.n_points, 0.1 * number)
    mesh.save(tmp_path / "a.vtk", binary=False)
    contents = (tmp_path / "a.vtk").read_bytes()
    for number, name in enumerate(names):
        contents = contents.replace(b"NAME%d" % number, name)
    (tmp_path / "a.vtk").write_bytes(contents)
    on_mesh(tmp_path / "a.vtk", initial_tumour="Läsion").save(tmp_path / "run")
    for frame in (read_series(tmp_path / "run")[0.006], Simulation.load(tmp_path / "run").at(0.006)):
        assert [frame[name][0] for name in names.values()] == pytest.approx([0, 0.1, 0.2, 0.3])


def test_a_tilde_that_is_no_users_home_is_part_of_the_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "--preset=single", "--end-time=0.001", "--out=~run"]) == 0
    assert (tmp_path / "~run/tumour.pvd").is_file()
    assert main(["run", "~mesh.vtu", "--out=other"]) == 1
    assert "no such file" in capsys.readouterr().err
