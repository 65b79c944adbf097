import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from pvtumour import Simulation, __version__
from pvtumour.cli import main
from pvtumour.settings import DECLARATIONS
from saved_runs import (
    everything,
    on_mesh,
    pvtumour,
    read_series,
    require_drawing,
    results,
    square,
    tiny,
    tiny_flags,
    without_notice,
)
from support import require


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs in this process, in an empty folder, and gives the status and both outputs."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, out, without_notice(err)

    return call


def test_run_writes_what_python_saves_and_sums_it_up(command, tmp_path):
    status, out, err = command("run", *tiny_flags(), "--out", "run")
    simulation = tiny()
    simulation.save(tmp_path / "python")
    assert status == 0
    assert results(tmp_path / "run") == results(tmp_path / "python")
    assert "100%" in err
    summary = {line[:17].strip(): line[17:] for line in out.splitlines()}
    assert summary["steps"] == "6"
    assert summary["time"].startswith("0.006,")
    assert float(summary["mass drift"].split(",")[0]) < 1e-12
    for name in ("energy", "modified_energy"):
        ends = [float(value) for value in summary[name.replace("_", " ")].split("->")]
        assert ends == pytest.approx(simulation.history()[name][[0, -1]], rel=1e-7)


def test_a_run_with_no_numerical_flag_is_quiet_and_resumes_to_what_python_saves(command, tmp_path):
    flags = ["--preset", "single", "--end-time", 0.004, "--out", "run"]
    assert command("run", *flags, "--quiet") == (0, "", "")
    assert command("run", "--resume", "run", "--end-time", 0.008)[0] == 0
    Simulation.preset("single", end_time=0.008).save(tmp_path / "python")
    assert results(tmp_path / "run") == results(tmp_path / "python")


def test_a_mesh_file_is_no_longer_needed_to_resume(command, tmp_path):
    square().save(tmp_path / "my mesh.vtp")
    flags = ["--initial-tumour", "exp(-3*(x^2 + y^2))", *tiny_flags()[4:]]
    assert command("run", "my mesh.vtp", *flags, "--out", "run", "--quiet") == (0, "", "")
    (tmp_path / "my mesh.vtp").unlink()
    assert command("run", "--resume", "run", "--end-time", 0.01)[0] == 0
    assert_array_equal(
        read_series(tmp_path / "run")[0.01]["u"], on_mesh(square(), end_time=0.01).at(0.01)["u"]
    )


@pytest.mark.parametrize("centre", [["-0.5", "-1e-1"], ["-0.5,-0.1"], ["(-0.5, -0.1, 0)"], ["-0.5,", "-.1"]])
def test_values_may_start_with_a_minus(command, tmp_path, centre):
    flags = ["--seed-centre", *centre, "--initial-nutrient", "-u+1", "--sav-shift", "-1e-3", "--adaptive"]
    assert command("run", *tiny_flags(seed_radius=0.6), *flags, "--out", "run")[0] == 0
    settings = json.loads((tmp_path / "run/pvtumour.json").read_text())["settings"]
    assert settings["seed_centre"] == [-0.5, -0.1, 0]
    assert (settings["initial_nutrient"], settings["sav_shift"], settings["adaptive"]) == (
        "-u+1",
        -1e-3,
        True,
    )


@pytest.mark.parametrize("name", ["run", "render"])
def test_every_setting_but_the_functions_has_a_flag(command, name):
    status, out, _ = command(name, "--help")
    assert status == 0
    for setting in DECLARATIONS:
        flag = setting.removesuffix("s") if setting in ("images", "constants") else setting.replace("_", "-")
        assert f"  --{flag}" in out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run --out run", 2, "Give a mesh file"),
        ("run --preset single", 2, "Give --out"),
        ("run a.vtu --preset single --out run", 2, "not both"),
        ("run a.vtu --resolution 4 --out run", 2, "--refinements"),
        ("run --preset single --out run --time_step 1", 2, "Did you mean --time-step?"),
        ("run --preset single --out run --initial-tumour x + 1", 2, "Quote a formula"),
        ("run --preset single --epsilon --out run", 2, "expected one argument"),
        ("run --resume run --overwrite", 2, "--resume takes no"),
        ("run --preset double --out run", 1, "The presets: single"),
        (
            "run --preset single --out run --time-step 0,001",
            1,
            "time_step must be a finite number above 0, not '0,001'",
        ),
        ("run --preset single --out run --epsilon -1e-3", 1, "epsilon must be"),
        ("run --preset single --out run --degree 1.5", 1, "whole number"),
        ("run --preset single --out run --end-time 1e9 --scheme euler", 1, "limit"),
        ("run --preset single --out run --resolution 1000000", 1, "memory"),
        ("run --preset single --out run --initial-tumour depth", 1, "depth"),
        ("run nowhere.vtu --out run", 1, "nowhere.vtu"),
        ("run --resume run", 1, "not the folder of a saved run"),
        ("render", 2, "Give a saved run"),
        ("render . --chart a.png", 1, "holds no frames"),
        ("render . --kappa 1", 2, "leave out the settings"),
        ("render --preset single --out a.avi", 1, ".gif or .mp4"),
        ("render --preset single --time 0.1", 2, "--out FILE.png"),
    ],
)
def test_a_mistake_gets_one_plain_line_and_leaves_nothing(command, tmp_path, line, status, message):
    result, out, err = command(*line.split())
    assert (result, out) == (status, "")
    assert err.startswith("pvtumour: error: ") and err.count("\n") == 1
    assert message in err
    assert not list(tmp_path.iterdir())


def test_an_old_run_outlives_a_replacement_that_cannot_start(command, tmp_path):
    command("run", *tiny_flags(), "--out", "run")
    before = everything(tmp_path)
    assert "--overwrite" in command("run", *tiny_flags(), "--out", "run")[2]
    assert command("run", *tiny_flags(sav_shift=-100), "--out", "run", "--overwrite")[0] == 1
    assert "not kappa" in command("run", "--resume", "run", "--kappa", 1)[2]
    assert everything(tmp_path) == before
    assert command("run", *tiny_flags(end_time=0.002), "--out", "run", "--overwrite")[0] == 0
    assert list(read_series(tmp_path / "run")) == [0, 0.002]


def test_a_doubt_is_one_plain_line(command):
    status, _, err = command("run", *tiny_flags(epsilon=0.02, end_time=0.001), "--out", "run", "--quiet")
    assert status == 0
    assert err.startswith("pvtumour: warning: ") and "refinements" in err and ".py" not in err


def test_render_draws_a_saved_run_as_python_would_and_without_the_solver(command, tmp_path):
    require_drawing()
    tiny().save(tmp_path / "run")
    script = (
        "import sys, pvtumour.cli as cli; assert cli.main(sys.argv[1:]) == 0 and 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, "render", "run", "--window-size", "400", "240"], check=True)
    tiny().animate(tmp_path / "python.gif", window_size=(400, 240))
    tiny().plot_history(tmp_path / "python.png")
    assert (tmp_path / "run/growth.gif").read_bytes() == (tmp_path / "python.gif").read_bytes()
    assert (tmp_path / "run/history.png").read_bytes() == (tmp_path / "python.png").read_bytes()

    picture = ["--time", 0.004, "--u-range", -1, 2]
    assert command("render", "run/tumour.pvd", "--out", "saved.png", *picture)[0] == 0
    assert command("render", *tiny_flags(), "--out", "computed.png", *picture)[0] == 0
    assert_array_equal(np.array(Image.open("saved.png")), np.array(Image.open("computed.png")))
    assert "from 0 to 0.006" in command("render", "run", "--out", "late.png", "--time", 1)[2]
    (tmp_path / "run/frames/tumour_000003.vtu").write_bytes(b"<VTKFile")
    assert "tumour_000003.vtu is missing or damaged" in command("render", "run", "--out", "last.png")[2]


def test_without_opengl_the_chart_is_written_and_the_package_named(tmp_path):
    require(sys.platform == "linux", "only Linux can be without OpenGL")
    tiny().save(tmp_path / "run")
    for library in (
        "libEGL.so",
        "libEGL.so.1",
        "libOSMesa.so",
        "libOSMesa.so.8",
        "libOSMesa.so.6",
        "libGL.so.1",
    ):
        (tmp_path / library).touch()  # found first, and impossible to load
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    status, err = pvtumour("render", tmp_path / "run", env=environment | {"LD_LIBRARY_PATH": str(tmp_path)})
    assert status == 3
    assert "libegl1" in err and err.count("\n") == 1
    assert (tmp_path / "run/history.png").exists()
    assert not (tmp_path / "run/growth.gif").exists()


def test_the_first_page_lists_every_command(command):
    assert command("--version")[:2] == (0, f"pvtumour {__version__}\n")
    status, out, _ = command("--help")
    assert status == 0
    assert all(
        f"    {name}" in out for name in ("run", "render", "setup", "plugin-path", "paraview", "pvbatch")
    )
    assert command()[0] == command("simulate")[0] == 2


def test_paraviews_commands_are_handed_over_without_vtk():
    script = (
        "import sys, pvtumour.cli as cli; cli.main(['plugin-path']); assert 'vtkmodules' not in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True)
    assert result.stdout.strip().endswith("TumourGrowthPlugin.py")
