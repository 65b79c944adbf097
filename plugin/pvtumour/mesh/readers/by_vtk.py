"""Read with VTK, and turn what it would print into an exception."""

import logging
import re
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.files import VTK_XML

# The readers that stood being given every kind of truncated file, after `check_whole`.
_STURDY = (*VTK_XML, ".vtk", ".stl", ".ply", ".obj")
_EXODUS = (".e", ".ex2", ".exo", ".exii")
_UNKNOWN_TO_PYVISTA = (".pvtp", ".pvts", ".vtpc", ".vthb", ".htg")
# Small files that name large ones, so that their size says nothing of the time needed.
_POINTERS = (".case", ".foam", ".hdr", ".mhd", ".nek5000", ".nhdr", ".p3d", ".pvtk", ".series", ".xdmf")
# Several readers think a short read worth a warning only.
_FAILURE = re.compile(
    r"error|end of file|\bEOF\b|premature|unexpected|failed|could not|no (. coordinates|points) read", re.I
)
_REFUSED = 65


def extensions() -> tuple[str, ...]:
    from pyvista.core.utilities.reader import CLASS_READERS

    return (*CLASS_READERS, *_UNKNOWN_TO_PYVISTA)


def read(path: Path) -> vtkDataObject:
    if path.suffix in _EXODUS:
        _check_netcdf(path)
    if path.suffix not in _STURDY:
        _rehearse(path)
    return _read_strictly(path)


def _read_strictly(path: Path) -> vtkDataObject:
    mesh, failure = None, ""
    with _messages() as window, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            mesh = _read_unguarded(path)
        except RuntimeError as error:
            failure = str(error)
    for message in re.split(r"\n(?=ERROR|(?:Generic )?Warning)", f"{window.GetOutput() or ''}\n{failure}"):
        if _FAILURE.search(message):
            raise ValueError(re.sub(r"\A.*?line \d+\s*(\w+ \(\w+\):)?", "", message, flags=re.DOTALL))
    if mesh is None:
        raise ValueError(failure or "VTK's reader gives nothing")
    return mesh


def _read_unguarded(path: Path) -> vtkDataObject:
    if path.suffix in _UNKNOWN_TO_PYVISTA:
        from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path))
        reader.Update()
        return reader.GetOutputDataObject(0)
    import pyvista

    # Unlike pyvista.read, this has no way to a pickle.
    return pyvista.get_reader(path).read()


def _rehearse(path: Path) -> None:
    """Let another process read the file first, so that a reader's crash or endless loop is not ours."""
    patience = 3600 if path.suffix in _POINTERS else 3 + path.stat().st_size / 1e5
    script = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as m; m._try_reading(*sys.argv[1:3])"
    command = [sys.executable, "-c", script, str(path), str(patience), *map(str, sys.path)]
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=60 + 10 * patience
        )
    except subprocess.TimeoutExpired:
        raise ValueError("VTK's reader does not finish") from None
    if result.returncode == _REFUSED:
        raise ValueError(result.stdout.rpartition(b"\0")[2].decode(errors="replace"))
    # Status 1 is some other exception, which we shall see for ourselves.
    if result.returncode not in (0, 1):
        raise ValueError("VTK's reader crashes or does not finish")


def _try_reading(path: str, seconds: str) -> None:
    """The other process. It counts processor time, so that a busy machine is not taken for a bad file."""
    extensions()
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, float(seconds))
    try:
        _read_strictly(Path(path))
    except ValueError as error:
        sys.stdout.buffer.write(f"\0{error}".encode(errors="replace"))
        sys.exit(_REFUSED)


def _check_netcdf(path: Path) -> None:
    """The netCDF library reads zeros past the end of a file in its classic format. SciPy notices."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            file.seek(0)
            netcdf_file(file, mmap=False).close()


@contextmanager
def _messages() -> Iterator[vtkStringOutputWindow]:
    """Collect VTK's errors and warnings, which would otherwise only be printed."""
    window, usual_window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity, disabled = vtkLogger.GetCurrentVerbosityCutoff(), logging.root.manager.disable
    logging.disable()  # pyvista repeats them there
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window
    finally:
        logging.disable(disabled)
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(usual_window)
