"""Read with VTK, and turn what it would print into an exception.

The common formats need VTK alone, and so are read inside ParaView too. pyvista finds the reader for the rest.
"""

import re
import signal
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.intake.world import MILLIMETRE, World
from pvtumour.mesh.readers.endings import check_whole, is_binary_stl
from pvtumour.mesh.readers.files import as_file, bytes_of, extension, is_packed, plain_text
from pvtumour.mesh.readers.problems import Refusal, in_paraview
from pvtumour.mesh.readers.unsupported import PACKED

# Extension: VTK's module and class. After `check_whole`, these survive any truncated file.
_XML = "vtkIOXML", "vtkXMLGenericDataObjectReader"
_SINGLE = {
    **dict.fromkeys((".vtu", ".vtp", ".vti", ".vtr", ".vts", ".htg"), _XML),
    ".vtk": ("vtkIOLegacy", "vtkDataSetReader"),
    ".ply": ("vtkIOPLY", "vtkPLYReader"),
    ".stl": ("vtkIOGeometry", "vtkSTLReader"),
    ".obj": ("vtkIOGeometry", "vtkOBJReader"),
}
_COLLECTIONS = {
    **dict.fromkeys((".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts", ".vtpc", ".vthb"), _XML),
    **dict.fromkeys((".vtm", ".vtmb"), ("vtkIOXML", "vtkXMLMultiBlockDataReader")),
    ".vtpd": ("vtkIOXML", "vtkXMLPartitionedDataSetReader"),
}
_TECPLOT = dict.fromkeys((".dat", ".tec"), ("vtkIOGeometry", "vtkTecplotReader"))
_CLASSES = _SINGLE | _COLLECTIONS | _TECPLOT
_EXODUS = (".e", ".ex2", ".exo", ".exii", ".gen")
OWN = (*_CLASSES, *_EXODUS)
# 3D Slicer names the frame in the headers of these. In the others it does so as `World` does.
FROM_SLICER = (".obj", ".ply", ".stl", ".vtk")
HEADER_BYTES = 1024

_NETCDF_CLASSIC = (b"CDF\x01", b"CDF\x02")
# Small files that name large ones, so that their size says nothing of the time needed.
_POINTERS = (".case", ".foam", ".nek5000", ".p3d", ".pvd", ".pvtk", ".series", ".xdmf")
# How legacy VTK, PLY and VTK's XML announce what is not text.
_BINARY = re.compile(rb"(?i)\A(.*\n){1,2}\s*(format\s+)?binary(_\w+_endian.*)?\s*\n|format=.appended")
# Several readers think a short read worth a warning only.
_FAILURE = re.compile(
    r"error|end of file|\bEOF\b|premature|unexpected|failed|could not|no (. coordinates|points) read", re.I
)
_REFUSED = 65


def knows(suffix: str) -> bool:
    if suffix in OWN:
        return True
    if in_paraview() or not find_spec("pyvista"):  # it would bring a second VTK
        return False
    return suffix in import_module("pyvista.core.utilities.reader").CLASS_READERS


def read(path: Path) -> vtkDataObject:
    suffix = extension(path)
    if suffix in _SINGLE:
        contents = _plain_contents(path)
        check_whole(contents, suffix)
        with as_file(contents, suffix) as plain:
            mesh = _strictly(plain)
        if frame := slicer_frame(contents):
            World(frame, MILLIMETRE).record_in(mesh)
        return mesh
    if suffix in _TECPLOT:
        return _read_tecplot(_plain_contents(path))
    if is_packed(path):
        raise Refusal(PACKED)
    if suffix in _COLLECTIONS:
        check_whole(path.read_bytes(), suffix)
        return _strictly(path)
    if _is_exodus(path):
        _check_netcdf(path)
    return _read_fragile(path)


def slicer_frame(contents: bytes) -> str | None:
    """The frame that a file's header or opening comments name."""
    named = re.search(rb"\bSPACE=(RAS|LPS)", contents[:HEADER_BYTES])
    return named[1].decode() if named else None


def _plain_contents(path: Path) -> bytes:
    contents = bytes_of(path)
    if is_binary_stl(contents) if extension(path) == ".stl" else _BINARY.search(contents[:65536]):
        return contents
    return re.sub(r"\A<\?xml[^>]*>", '<?xml version="1.0"?>', plain_text(contents)).encode()


def _read_tecplot(contents: bytes) -> vtkDataObject:
    with as_file(contents, ".dat") as plain:
        zones = _read_fragile(plain)
    blocks = filter(None, map(zones.GetBlock, range(zones.GetNumberOfBlocks())))
    if sum(map(_has_its_cells, blocks)) < len(re.findall(rb"(?im)^\s*ZONE\b", contents)):
        raise ValueError("VTK's reader leaves out one of its Tecplot zones")
    return zones


def _has_its_cells(zone: vtkDataObject) -> bool:
    """Where numbers are missing, a zone has no cells or, in older VTK, cells at the point −1."""
    if zone.IsA("vtkUnstructuredGrid") and zone.GetNumberOfCells():
        return bool(zone.GetCells().GetConnectivityArray().GetRange()[0] >= 0)
    return bool(zone.GetNumberOfCells())


def _read_fragile(path: Path) -> vtkDataObject:
    if not in_paraview():  # `sys.executable` need not be a Python there
        _rehearse(path)
    return _strictly(path)


def _strictly(path: Path) -> vtkDataObject:
    """The data set, or a ValueError with VTK's complaint, which would otherwise only be printed.

    VTK has one output window for the process. `read_mesh` lets in one thread at a time.
    """
    window, usual_window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    mesh, failure = None, ""
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        mesh = _load(path)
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


def _load(path: Path) -> vtkDataObject:
    suffix = extension(path)
    if _is_exodus(path):
        return _read_exodus(path)
    if suffix not in _CLASSES:  # unlike pyvista.read, this has no way to a pickle
        return import_module("pyvista").get_reader(path).read()
    module, name = _CLASSES[suffix]
    reader = getattr(import_module(f"vtkmodules.{module}"), name)()
    reader.SetFileName(str(path))
    if suffix == ".vtk":  # otherwise only the first array of each kind is read
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "TCoords", "Tensors", "Fields"):
            getattr(reader, f"SetReadAll{kind}")(True)
    reader.Update()
    return reader.GetOutputDataObject(0)


def _is_exodus(path: Path) -> bool:
    """Cubit names its files .g, which VTK takes for another format."""
    if extension(path) != ".g":
        return extension(path) in _EXODUS
    with path.open("rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))


def _read_exodus(path: Path) -> vtkDataObject:
    """The element blocks with their arrays, and the side sets and node sets as named blocks."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.ApplyDisplacementsOff()  # it takes any vector whose name begins with "dis" for one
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
    patience = 3600 if extension(path) in _POINTERS else 3 + path.stat().st_size / 1e5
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
    knows(extension(path))  # imports pyvista if it is needed, before the time counts
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, float(seconds))
    try:
        _strictly(Path(path))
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
