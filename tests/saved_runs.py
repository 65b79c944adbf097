"""Helpers for the tests of saved runs and of the command line."""

import re
import subprocess
import sys

import numpy as np
import pyvista as pv

from pvtumour import Simulation
from pvtumour.plotting.opengl import working_window
from support import require

# An interface as wide as the cells, so that a tiny mesh gives no warning.
TINY = {"resolution": 8, "epsilon": 0.2, "time_step": 0.001, "output_interval": 0.002, "end_time": 0.006}
COMMAND = [sys.executable, "-m", "pvtumour"]


def tiny(**settings):
    return Simulation.preset("single", **TINY | settings)


def tiny_flags(**settings):
    """The same run, for the command line."""
    given = {name: value for name, value in (TINY | settings).items() if value is not None}
    pairs = ((f"--{name.replace('_', '-')}", str(value)) for name, value in given.items())
    return ["--preset", "single", *(word for pair in pairs for word in pair)]


def square(cells=8):
    plane = pv.Plane(i_size=2, j_size=2, i_resolution=cells, j_resolution=cells).triangulate()
    plane.clear_data()
    return plane


def on_mesh(mesh, **settings):
    defaults = {name: value for name, value in TINY.items() if name != "resolution"}
    return Simulation(mesh, **defaults | {"initial_tumour": "exp(-3*(x^2 + y^2))"} | settings)


def masked(**settings):
    """No numerical setting, and a tumour from a mask."""
    mesh = square()
    mesh.cell_data["lesion"] = (np.linalg.norm(mesh.cell_centers().points, axis=1) < 0.5).astype(np.uint8)
    return on_mesh(mesh, **{"time_step": None, "epsilon": 0.1, "initial_tumour": "lesion"} | settings)


def require_drawing():
    require(working_window(), "Needs OpenGL: sudo apt-get install libegl1 libgl1-mesa-dri")


def without_notice(messages):
    """Whichever test comes first hears that kernels are being compiled."""
    return re.sub(r"pvtumour: Compiling.*\n", "", messages)


def pvtumour(*words, **options):
    """The command in a process of its own: its status and its messages."""
    process = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, **options)
    return process.returncode, without_notice(process.stderr)


def results(folder):
    """The bytes of everything that a user opens."""
    paths = [folder / "tumour.pvd", folder / "history.csv", *(folder / "frames").iterdir()]
    return {path.name: path.read_bytes() for path in paths}


def everything(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def read_series(folder):
    """Time → grid, by pyvista's own reader."""
    reader, frames = pv.PVDReader(folder / "tumour.pvd"), {}
    for time in reader.time_values:
        reader.set_active_time_value(time)
        frames[time] = reader.read()[0]
        assert frames[time].field_data["TimeValue"][0] == time
        assert np.isfinite(frames[time]["u"]).all()
    return frames


def read_table(folder):
    return np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
