"""Read with VTK, and turn what it would print into an exception.

The common formats need VTK alone, and so are read inside ParaView too. pyvista finds the reader for the rest.
"""

import re
import signal
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.files import VTK_XML
from pvtumour.mesh.readers.problems import in_paraview

# Extension: VTK's module and class. After `check_whole`, these survive any truncated file.
_STURDY = dict.fromkeys(set(VTK_XML) - {".pvd"}, ("vtkIOXML", "vtkXMLGenericDataObjectReader"))
_STURDY |= dict.fromkeys((".vtm", ".vtmb"), ("vtkIOXML", "vtkXMLMultiBlockDataReader"))
_STURDY |= {".vtpd": ("vtkIOXML", "vtkXMLPartitionedDataSetReader")}
_STURDY |= {".vtk": ("vtkIOLegacy", "vtkDataSetReader"), ".ply": ("vtkIOPLY", "vtkPLYReader")}
_STURDY |= {".stl": ("vtkIOGeometry", "vtkSTLReader"), ".obj": ("vtkIOGeometry", "vtkOBJReader")}
_EXODUS = (".e", ".ex2", ".exo", ".exii", ".gen")
_NETCDF_CLASSIC = (b"CDF\x01", b"CDF\x02")
# Small files that name large ones, so that their size says nothing of the time needed.
_POINTERS = (".case", ".foam", ".nek5000", ".p3d", ".pvd", ".pvtk", ".series", ".xdmf")
# Several readers think a short read worth a warning only.
_FAILURE = re.compile(
    r"error|end of file|\bEOF\b|premature|unexpected|failed|could not|no (. coordinates|points) read", re.I
)
_REFUSED = 65


def knows(extension: str) -> bool:
    return extension in (*_STURDY, *_EXODUS) or extension in extensions()


def extensions() -> tuple[str, ...]:
    if in_paraview() or not find_spec("pyvista"):  # it would bring a second VTK
        return (*_STURDY, *_EXODUS)
    return (*_STURDY, *_EXODUS, *import_module("pyvista.core.utilities.reader").CLASS_READERS)


def read(path: Path) -> vtkDataObject:
    if path.suffix in _STURDY:
        return _strictly(_read_sturdy, path)
    if _is_exodus(path):
        _check_netcdf(path)
    if in_paraview():  # `sys.executable` need not be a Python there
        return _strictly(_read_fragile, path)
    _rehearse(path)
    return _read_fragile(path)


def _strictly(reader: Callable[[Path], vtkDataObject | None], path: Path) -> vtkDataObject:
    """The reader's data set, or a ValueError with VTK's complaint, which would otherwise only be printed.

    VTK has one output window for the process. `read_mesh` lets in one thread at a time.
    """
    window, usual_window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    mesh, failure = None, ""
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        mesh = reader(path)
    except RuntimeError as error:
        failure = str(error)
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(usual_window)
    for message in re.split(r"\n(?=ERROR|(?:Generic )?Warning)", f"{window.GetOutput() or ''}\n{failure}"):
        if _FAILURE.search(message):
            raise ValueError(re.sub(r"\A.*?line \d+\s*(\w+ \(\w+\):)?", "", message, flags=re.DOTALL))
    if mesh is None:
        raise ValueError(failure or "VTK's reader gives nothing")
    return mesh


def _read_sturdy(path: Path) -> vtkDataObject | None:
    module, name = _STURDY[path.suffix]
    reader = getattr(import_module(f"vtkmodules.{module}"), name)()
    reader.SetFileName(str(path))
    if path.suffix == ".vtk":  # otherwise only the first array of each kind is read
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "TCoords", "Tensors", "Fields"):
            getattr(reader, f"SetReadAll{kind}")(True)
    reader.Update()
    return reader.GetOutputDataObject(0)


def _read_fragile(path: Path) -> vtkDataObject:
    if _is_exodus(path):
        return _read_exodus(path)
    # Unlike pyvista.read, this has no way to a pickle.
    return import_module("pyvista").get_reader(path).read()


def _is_exodus(path: Path) -> bool:
    """Cubit names its files .g, which VTK takes for another format."""
    with path.open("rb") as file:
        return path.suffix in _EXODUS or (
            path.suffix == ".g" and file.read(4).startswith((b"CDF", b"\x89HDF"))
        )


def _read_exodus(path: Path) -> vtkDataObject:
    """The element blocks with their arrays, and the side sets and node sets as named blocks."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for kind in (reader.NODAL, reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    for kind in (reader.SIDE_SET, reader.NODE_SET):
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    reader.Update()
    return reader.GetOutput()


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
    knows(Path(path).suffix)  # imports pyvista if it is needed, before the time counts
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, float(seconds))
    try:
        _strictly(_read_fragile, Path(path))
    except ValueError as error:
        sys.stdout.buffer.write(f"\0{error}".encode(errors="replace"))
        sys.exit(_REFUSED)


def _check_netcdf(path: Path) -> None:
    """The netCDF library reads zeros past the end of a file in its classic format. SciPy notices."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in _NETCDF_CLASSIC:
            file.seek(0)
            netcdf_file(file, mmap=False).close()
