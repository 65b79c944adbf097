"""`mpirun -n N pvtumour run`: runs start on two ranks, go on on three and end in one process."""

import re
import shutil
import subprocess
from json import dumps, loads
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from pvtumour import Simulation, SimulationWarning
from pvtumour.store.folder import Folder
from pvtumour.store.reading import SeriesReader
from saved_runs import on_mesh, read_series, read_table, square, tiny, tiny_flags, without_notice
from savfem.stepping.scheme import Scheme
from support import ROOT, mpirun, require, without_doubts

pytestmark = pytest.mark.xdist_group("mpirun")

MESH_FLAGS = ["--initial-tumour", "tumour", *tiny_flags(end_time=0.002)[4:]]
ORGAN, LESION = (str(ROOT / f"tests/meshes/inputs/pair_{name}.nii.gz") for name in ("organ", "tumour"))
ORGAN_FLAGS = ["--domain", ORGAN, "--image", f"tumour={LESION}", "--cell-size", "3", "--length-scale", "12"]
MASK = {"initial_tumour": "tumour > 0.5", "epsilon": 0.1}
MASK_FLAGS = tiny_flags(time_step=None, end_time=0.004, **MASK)[4:]
MOVING = ["preset", "adaptive", "whole", "pieces", "arrays", "organ", "bounded"]
BOUNDED = {"well": "logarithmic", "initial_tumour": "0.5 + 0.499*sin(3*x + y)", "tolerance": 1e-11}


def tagged_square():
    mesh = square().cast_to_unstructured_grid()
    mesh.point_data["tumour"] = np.exp(-3 * (mesh.points.astype(float) ** 2).sum(axis=1))
    mesh.cell_data["tag"] = np.arange(mesh.n_cells)
    return mesh


def write_pieces(folder):
    """The square in four files: one half, nothing, nothing, and the other half with a cell twice."""
    mesh = tagged_square()
    halves = [mesh.extract_cells(cells) for cells in np.split(np.arange(mesh.n_cells), 2)]
    halves[1] = halves[1].merge(halves[1].extract_cells([0]))
    for index, piece in enumerate([halves[0], pv.UnstructuredGrid(), pv.UnstructuredGrid(), halves[1]]):
        piece.save(folder / f"piece {index}.vtu")
    sources = "".join(f'<Piece Source="piece {index}.vtu"/>' for index in range(4))
    (folder / "pieces.pvtu").write_text(
        f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid>{sources}</PUnstructuredGrid></VTKFile>'
    )


def job(ranks, folder, commands):
    """Name → (the statuses of the ranks, our messages); and the job itself."""
    lines = [[fault, ["run", "--quiet", *words]] for fault, *words in commands.values()]
    process = mpirun(ranks, Path(__file__).with_name("commands_in_one_job.py"), dumps(lines), cwd=folder)
    outputs = re.findall(
        r"(.*?)(?:statuses: (.*?)\n|\Z)", without_doubts(without_notice(process.stderr)), re.DOTALL
    )
    said = [(statuses, re.findall(r"^pvtumour: (.*)", text, re.M)) for text, statuses in outputs]
    return dict(zip(commands, said, strict=False)), process


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    tagged_square().save(folder / "whole.vtu")
    write_pieces(folder)
    rates = np.linspace(10, 50, square().n_cells)
    on_mesh(square(), proliferation=rates, end_time=0.002).save(folder / "arrays")
    tiny(time_step=None, end_time=0.002).save(folder / "adapting")
    on_two = {
        "preset": ["", *tiny_flags(end_time=0.002), "--out", "preset"],
        "adaptive": ["", *tiny_flags(end_time=0.002), "--adaptive", "--out", "adaptive"],
        "whole": ["no mesh", "whole.vtu", *MESH_FLAGS, "--degree", "2", "--out", "whole"],
        "pieces": ["", "pieces.pvtu", *MESH_FLAGS, "--out", "pieces"],
        "organ": ["no mesh", *ORGAN_FLAGS, *MESH_FLAGS, "--out", "organ"],
        "bounded": ["", *tiny_flags(end_time=0.002, **BOUNDED), "--out", "bounded"],
        "defaults": ["", "--preset", "single", "--end-time", "0.004", "--out", "defaults"],
        "mask": ["", "pieces.pvtu", *MASK_FLAGS, "--out", "mask"],
        "adapting": ["", "--resume", "adapting", "--end-time", "0.004"],
        "taken": ["", *tiny_flags(), "--out", "preset"],
        "direct": ["", *tiny_flags(solver="direct"), "--out", "direct"],
        "corner": ["", *tiny_flags(initial_tumour="sqrt(0.9 - y)"), "--out", "corner"],
        "different": ["other settings", *tiny_flags(), "--out", "different"],
        "apart": ["other folder", *tiny_flags(), "--out", "apart"],
        "full disk": ["full disk", "--resume", "preset", "--end-time", "0.004"],
    }
    said, process = job(2, folder, on_two)
    assert process.returncode == 0, process.stderr
    on_three = {f"{name} again": ["", "--resume", name, "--end-time", "0.004"] for name in MOVING}
    on_three["mask again"] = ["", "--resume", "mask", "--end-time", "0.006"]
    on_three["no memory"] = ["no memory", *tiny_flags(), "--out", "no memory"]
    more, process = job(3, folder, on_three)
    assert process.returncode == 1, process.stderr
    serial = {
        "preset": tiny(),
        "adaptive": tiny(adaptive=True),
        "bounded": tiny(**BOUNDED),
        "whole": on_mesh(tagged_square(), initial_tumour="tumour", degree=2),
        "pieces": on_mesh(tagged_square(), initial_tumour="tumour"),
        "arrays": on_mesh(square(), proliferation=rates),
        "organ": on_mesh(ORGAN, domain=ORGAN, initial_tumour=LESION, cell_size=3, length_scale=12),
    }
    for name in serial:
        loaded = Simulation.load(folder / name, end_time=0.006)
        assert loaded.history()["time"][-1] == 0.004
        loaded.save(folder / name)
    return folder, said | more, serial


@pytest.mark.parametrize("name", MOVING)
def test_a_run_that_moves_between_ranks_is_the_serial_run(runs, name):
    folder, said, serial = runs
    assert said[f"{name} again"] == ("0 0 0", [])
    frames = read_series(folder / name)
    assert list(frames) == serial[name].time_values
    for time, frame in frames.items():
        expected = serial[name].at(time)
        distances, nodes = KDTree(expected.points).query(frame.points)
        assert distances.max() < 1e-12 and frame.n_cells == expected.n_cells
        for field in ("u", "mu", "n", "sigma"):
            assert_allclose(frame[field], expected[field][nodes], rtol=0, atol=1e-7)
        if "tag" in expected.cell_data:
            assert_array_equal(np.sort(frame["tag"]), expected["tag"])
    table = read_table(folder / name)
    assert_allclose(table["energy"], serial[name].history()["energy"], rtol=1e-7)
    assert_allclose(table["mass"], table["mass"][0], rtol=1e-12)


@pytest.mark.parametrize("name", ["defaults", "mask"])
def test_with_no_numerical_setting_ranks_agree_with_one_process_which_can_go_on(runs, name):
    folder, said, _ = runs
    assert said[name][0] == "0 0" and all("duplicate" in message for message in said[name][1])
    assert said["mask again"] == ("0 0 0", [])
    serial = {
        "defaults": Simulation.preset("single"),
        "mask": on_mesh(tagged_square(), time_step=None, end_time=0.01, **MASK),
    }[name]
    loaded = Simulation.load(folder / name, end_time=0.01)
    assert loaded.history()["time"][-1] >= 0.004
    for time in (0, 0.004, 0.01):
        frame, expected = loaded.at(time), serial.at(time)
        assert frame.n_points == expected.n_points
        for total in ("tumour_mass", "tumour_volume"):
            assert frame[total][0] == pytest.approx(expected[total][0], rel=0.02)


def test_a_run_with_an_adaptive_mesh_goes_on_in_one_of_the_ranks(runs):
    statuses, (message,) = runs[1]["adapting"]
    assert statuses == "0 0" and "solved on one rank" in message
    expected = tiny(time_step=None).at(0.004)
    assert_allclose(read_series(runs[0] / "adapting")[0.004]["u"], expected["u"], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["preset", "whole"])
def test_a_loaded_run_joins_the_frames_of_the_ranks(runs, name, monkeypatch):
    folder, _, serial = runs
    loaded, expected = Simulation.load(folder / name), serial[name].at(0.002)
    monkeypatch.setattr(Scheme, "step", None)
    frame = loaded.at(0.002)
    assert frame.n_points == expected.n_points and frame["step"] == 2
    assert_allclose(frame["u"], expected["u"][KDTree(expected.points).query(frame.points)[1]], atol=1e-7)


@pytest.mark.parametrize("name", ["preset", "pieces"])
def test_each_rank_writes_its_own_piece_and_drawing_joins_them(runs, name):
    folder = runs[0] / name
    pieces = [len(list(folder.glob(f"frames/tumour_00000{frame}_*.vtu"))) for frame in range(4)]
    assert pieces == [2, 2, 3, 0]
    assert SeriesReader(Folder(folder)).at(0.004).n_points == 9 * 9


def test_paraview_without_the_plugin_opens_serial_and_partitioned_frames(runs):
    require(shutil.which("pvpython"), "Needs ParaView: sudo apt-get install paraview python3-paraview")
    script = """
import sys
from paraview.simple import OpenDataFile
series, rows = OpenDataFile(sys.argv[-1]), []
for time in series.TimestepValues:
    series.UpdatePipeline(time)
    rows.append([time, *series.PointData["u"].GetRange(), series.FieldData["energy"].GetRange()[0]])
print(rows)
"""
    folder, _, serial = runs
    (folder / "open.py").write_text(script)
    command = ["pvpython", "--disable-registry", "open.py", "whole/tumour.pvd"]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert process.stderr == ""
    frames = {time: serial["whole"].at(time) for time in serial["whole"].time_values}
    expected = [[time, *frame.get_data_range("u"), frame["energy"][0]] for time, frame in frames.items()]
    assert_allclose(loads(process.stdout), expected, rtol=0, atol=1e-7)


def test_a_doubt_about_any_piece_is_heard(runs):
    assert runs[1]["preset"] == runs[1]["whole"] == ("0 0", [])
    statuses, (message,) = runs[1]["pieces"]
    assert statuses == "0 0" and "duplicate" in message


@pytest.mark.parametrize(
    ("name", "statuses", "cause"),
    [
        ("taken", "1 1", "already holds a run"),
        ("direct", "1 1", "solver='direct' is not supported across"),
        ("corner", "1 1", "initial_tumour"),
        ("different", "1 1", "chemotaxis is not given on rank 0, and 0.03 on rank 1"),
        ("apart", "1 1", "Rank 1 does not see the same folder apart as rank 0"),
        ("full disk", "1 1", "File too large. What was written is kept"),
        ("no memory", "", "rank 1: error: The memory ran out"),
    ],
)
def test_an_error_on_any_rank_ends_all_with_one_message(runs, name, statuses, cause):
    ended_with, (message,) = runs[1][name]
    assert ended_with == statuses
    assert cause in message


def test_asking_one_rank_for_help_does_not_leave_the_others_waiting(tmp_path):
    said, process = job(2, tmp_path, {"help": ["help", *tiny_flags(), "--out", "run"]})
    assert process.returncode == 2
    assert said["help"][1] == ["rank 1: error: Only some of the ranks were started with --help."]


def test_a_frame_that_has_lost_a_piece_from_its_list_is_computed_again(runs, tmp_path):
    folder = shutil.copytree(runs[0] / "preset", tmp_path / "run")
    listing, expected = folder / "frames/tumour_000001.pvtu", Simulation.load(folder).at(0.002)
    listing.write_text(re.sub(r"<Piece [^>]*_1\.vtu[^>]*>", "", listing.read_text()))
    assert_allclose(Simulation.load(folder).at(0.002)["u"], expected["u"], atol=1e-7)


def test_a_missing_piece_of_a_checkpoint_is_reported(runs, tmp_path):
    folder = shutil.copytree(runs[0] / "no memory", tmp_path / "run")
    (folder / "pvtumour-restart/checkpoint_000000000_2.npz").unlink()
    with pytest.warns(SimulationWarning, match=r"_2\.npz is damaged \(No such file"):
        Simulation.load(folder).save(folder)
    assert_array_equal(read_series(folder)[0.006]["u"], tiny().at(0.006)["u"])
