"""Read a mesh or a scan from its file, or say what is wrong with the file."""

import os
import re
import threading
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData

from pvtumour.mesh.readers import formats
from pvtumour.mesh.readers.files import is_packed
from pvtumour.mesh.readers.problems import Refusal, missing_library

__all__ = ["is_readable_name", "read_mesh"]

# VTK's output window belongs to the whole process, and so do the warning filters that some of the libraries
# change and restore. Two reads at once would restore each other's.
_one_at_a_time = threading.Lock()
if hasattr(os, "register_at_fork"):  # a forked worker must not inherit a lock that nobody will release
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )


def read_mesh(path: str | os.PathLike[str], trust_header: str = "auto") -> vtkDataObject:
    """The data set in a file or a DICOM folder, or the first of a time series.

    A scan is a vtkImageData with the values on its points. Its frame and unit are recorded as its `World`.
    Each named set of a mesh is an array that is 1 on its members. `trust_header` is the setting of that
    name. Any failure is a ValueError that names the file.
    """
    path = Path(os.path.expanduser(path))
    try:
        with _one_at_a_time:
            return _read(path, trust_header)
    except OSError as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error.strerror or error}.") from error
    except Refusal as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error}.") from error


def is_readable_name(text: str) -> bool:
    """Whether the text ends in the extension of a format that `read_mesh` knows. `math.e` does not."""
    return formats.is_known(text) and not re.search(r"\b(np|numpy|math)\.e\Z", text)


def _read(path: Path, trust_header: str) -> vtkDataObject:
    if not path.exists():
        raise Refusal("there is no such file")
    # OpenFOAM marks a case with an empty file.
    if path.is_file() and path.stat().st_size == 0 and path.suffix.lower() != ".foam":
        raise Refusal("it is empty")
    try:
        mesh = formats.read(path, trust_header)
    except (Refusal, Warning, PermissionError):  # a warning is raised only if the user asked for that
        raise
    except ImportError as error:
        raise missing_library(error.name or "a library", error) from error
    except Exception as error:  # readers fail in every way on damaged files
        raise Refusal(_cause(error, path)) from error
    vertices = mesh.GetNumberOfVerts() if isinstance(mesh, vtkPolyData) else 0
    if mesh.GetNumberOfElements(vtkDataObject.CELL) <= vertices:
        raise Refusal("it holds no lines, faces or solids. It is a cloud of points, or is truncated")
    return mesh


def _cause(error: Exception, path: Path) -> str:
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"it needs the file {Path(error.filename).name} beside it"
    if path.is_file() and path.suffix.lower() != ".mgz":
        with path.open("rb") as file:
            has_gzip_mark = file.read(2) == b"\x1f\x8b"
        if has_gzip_mark and not is_packed(path):
            return (
                "it is compressed with gzip, unlike its name. Rename it to end in .gz, and run `gunzip FILE`"
            )
        if is_packed(path) and not has_gzip_mark:
            return "it is not compressed with gzip, as its name says. Rename it without .gz"
    detail = " ".join(str(error).split())[:300]
    return (
        f"its reader fails ({detail or repr(error)}). It may be in another format than its name says, "
        "use a feature that is not supported, or be truncated. Export it again, or in another format"
    )
