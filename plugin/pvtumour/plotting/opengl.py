"""Find out whether VTK can draw. Without OpenGL it does not raise an error: it crashes the process."""

import os
import subprocess
import sys
from functools import cache

_TRIAL = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow

window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()  # SupportsOpenGL says yes even where no library could be loaded
if window.IsCurrent():
    print("window:", window.GetClassName())
"""


class NoOpenGLError(RuntimeError):
    """This machine cannot draw meshes. Data and charts do not need it to."""


def require_opengl() -> None:
    window = working_window()
    if not window:
        raise NoOpenGLError(
            "Drawing the mesh needs OpenGL, and none was found. Install Mesa's software renderer: on "
            "Debian or Ubuntu, `sudo apt-get install libegl1 libgl1-mesa-dri` (or libosmesa6). Data and "
            "charts do not need it."
        )
    if is_headless():
        # Otherwise VTK complains of the missing display before it settles for the same window.
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", window)


def is_headless() -> bool:
    return working_window() in ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")


@cache
def working_window() -> str:
    """The class of window that worked in a process of its own, or ""."""
    trial = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, text=True, errors="replace")
    return trial.stdout.partition("window:")[2].strip()
