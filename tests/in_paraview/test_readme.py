"""The README's commands run as they are written."""

import re
import runpy
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from PIL import Image

from paraview_programs import ON_ONE_WORKER, PVTUMOUR, environment, run
from pvtumour import Simulation
from pvtumour.cli import main
from saved_runs import require_drawing
from support import ROOT

INSTALL = "python3 -m venv .venv && . .venv/bin/activate && pip install ."  # as tests/packaging does
README = (ROOT / "README.md").read_text(encoding="utf-8")
TUMOUR_VOLUME = 4 / 3 * np.pi * 10 * 8 * 8  # mm³


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def playback(folder):
    """Options that make the GUI take a step, save what it shows, and exit."""
    shell = "pythonShellDock/pythonShell/consoleWidget"
    script = ElementTree.Element("pqevents")
    for widget, command, value in [
        ("VCRToolbar/actionVCRNextFrame", "activate", ""),
        ("menubar", "activate", "menu_View"),
        ("menubar/menu_View", "activate", "Python Shell"),
        (shell, "executeCommand", "SaveData('scene.vtu', FindSource('Tumour Growth'))"),
        (shell, "executeCommand", "SaveScreenshot('scene.png', FindView('Scan'))"),
    ]:
        attributes = {"object": f"pqClientMainWindow/{widget}", "command": command, "arguments": value}
        ElementTree.SubElement(script, "pqevent", attributes)
    ElementTree.ElementTree(script).write(folder / "events.xml")
    return ["--disable-registry", f"--test-script={folder}/events.xml", "--exit"]


def shows_a_tumour(path):
    red, green, blue = np.asarray(Image.open(path).convert("RGB"), float).T
    return ((red > 1.8 * green) & (red > 1.5 * blue) & (red > 60)).mean() > 0.001


@ON_ONE_WORKER
def test_the_shell_commands(display, tmp_path, monkeypatch, capfd):
    require_drawing()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    variables = environment() | {"DISPLAY": display, "XDG_CONFIG_HOME": str(tmp_path)}
    first, second, *lines = "".join(blocks("sh")).replace("\\\n", "").splitlines()
    assert first == INSTALL
    assert shlex.split(second, comments=True) == ["pvtumour", "setup"]  # as test_installation.py does
    for program, *words in (shlex.split(line, comments=True) for line in lines):
        assert program == "pvtumour"
        if words[0] == "paraview":
            said = run([*PVTUMOUR, *words, *playback(tmp_path)], env=variables)
        else:
            assert main(words) == 0
            said = "".join(capfd.readouterr())
        assert not re.search("Traceback|ERR|(?i:warning)", re.sub(".*Compiling.*", "", said)), said

    assert shows_a_tumour(tmp_path / "scene.png") and shows_a_tumour(tmp_path / "kidney.png")
    # The scene computes its scan, and the command reads it from files in two frames.
    in_scene, from_files = pyvista.read(tmp_path / "scene.vtu"), Simulation.load(tmp_path / "kidney")
    assert in_scene["TimeValue"] == 0.002
    for name in ("mass", "tumour_mass"):
        assert in_scene[name] == pytest.approx(from_files.at(0.002)[name], rel=0.05)
    start = from_files.at(0)
    assert 50**3 * start["tumour_mass"][0] == pytest.approx(TUMOUR_VOLUME, rel=0.05)
    assert start.points[start["u"] > 0.5].mean(axis=0) == pytest.approx([-22, -3, 2], abs=0.5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_python_example(tmp_path, monkeypatch):
    require_drawing()
    monkeypatch.chdir(tmp_path)
    (program,) = blocks("python")
    (tmp_path / "example.py").write_text(program, encoding="utf-8")
    runpy.run_path("example.py")
    assert shows_a_tumour(tmp_path / "sphere.png")
