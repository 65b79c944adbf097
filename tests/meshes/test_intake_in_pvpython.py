"""Intake and formulas pass their tests with ParaView's own VTK and NumPy, and without pyvista."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

import pvtumour
import savfem
from support import require

SCRIPT = """
import sys
sys.path += {folders!r}
sys.modules["pyvista"] = sys.modules["meshio"] = None
import pytest
sys.exit(pytest.main({arguments!r}))
"""


def test_the_same_tests_pass_in_pvpython(tmp_path):
    require(shutil.which("pvpython"), "Install ParaView: apt-get install paraview python3-paraview")
    # Appended, so that this environment supplies pytest but not VTK, NumPy or SciPy.
    folders = [str(Path(module.__file__).parents[1]) for module in (pvtumour, savfem, pytest)]
    tests = [f"test_{name}.py" for name in ("cutting", "data_sets", "mending", "boundary_sets", "formulas")]
    arguments = ["-q", "--noconftest", "--assert=plain", "-p", "no:cacheprovider", *tests]
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(folders=folders, arguments=arguments))
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    # pvpython would take an activated environment's Python for its own.
    environment |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PATH": os.defpath}
    result = subprocess.run(
        [shutil.which("pvpython"), script],
        cwd=Path(__file__).parent,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and " passed" in result.stdout, result.stdout + result.stderr
