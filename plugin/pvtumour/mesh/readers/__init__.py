"""Read a mesh or a scan from its file, or say what is wrong with the file."""

import os
import re
import threading
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData

from pvtumour.mesh.readers import formats
from pvtumour.mesh.readers.endings import check_whole
from pvtumour.mesh.readers.files import tidied
from pvtumour.mesh.readers.problems import Refusal, missing_library
from pvtumour.mesh.readers.scans import dicom
from pvtumour.mesh.readers.world import in_frame, world_frame

__all__ = ["in_frame", "is_readable_name", "read_mesh", "world_frame"]

# VTK's output window belongs to the whole process, and so do the warning filters that some of the libraries
# change and restore. Two reads at once would restore each other's.
_one_at_a_time = threading.Lock()
if hasattr(os, "register_at_fork"):  # a forked worker must not inherit a lock that nobody will release
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )


def read_mesh(path: str | os.PathLike[str]) -> vtkDataObject:
    """The data set in a file or a DICOM folder, or the first of a time series.

    A scan is a vtkImageData in its file's own world frame, with the values on its points. Each named set of
    a mesh is an array that is 1 on its members. Any failure is a ValueError that names the file.
    """
    path = Path(path).expanduser()
    try:
        with _one_at_a_time:
            return _read(path)
    except OSError as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error.strerror or error}.") from error
    except Refusal as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error}.") from error


def is_readable_name(text: str) -> bool:
    """Whether the text ends in the extension of a format that `read_mesh` knows. `math.e` does not."""
    return formats.is_known(text) and not re.search(r"\b(np|numpy|math)\.e\Z", text)


def _read(path: Path) -> vtkDataObject:
    if path.is_dir():
        if not dicom.files_in(path):
            raise Refusal("it is a folder with no DICOM slices. Name the file, or the slices' folder, in it")
        return _attempt(dicom.read, path, path)
    if not path.is_file():
        raise Refusal("there is no such file")
    # OpenFOAM marks a case with an empty file.
    if path.stat().st_size == 0 and path.suffix.lower() != ".foam":
        raise Refusal("it is empty")

    refusals = []
    with tidied(path, unpack=not formats.is_scan(path)) as clean:
        readers = formats.readers_for(clean)
        if not readers:
            raise Refusal(f"its extension is none of {' '.join(formats.extensions())}")
        check_whole(clean)
        for reader in readers:
            try:
                return _attempt(reader, path if reader in formats.DECKS else clean, path)
            except Refusal as refusal:
                refusals.append(refusal)
    raise refusals[0]


def _attempt(reader: formats.Reader, clean: Path, original: Path) -> vtkDataObject:
    """The reader's data set, or a Refusal."""
    try:
        mesh = reader(clean)
    except (Refusal, Warning):  # a warning is raised only if the user asked for that
        raise
    except ImportError as error:
        raise missing_library(error.name or "a library", error) from error
    except Exception as error:  # readers fail in every way on damaged files
        if isinstance(error, FileNotFoundError) and error.filename:
            raise Refusal(f"it needs the file {Path(error.filename).name} beside it") from error
        detail = " ".join(str(error).replace(str(clean), str(original)).split())[:300]
        raise Refusal(
            f"its reader fails ({detail or repr(error)}). It may be in another format than its name says, "
            "use a feature that is not supported, or be truncated. Export it again, or in another format"
        ) from error
    vertices = mesh.GetNumberOfVerts() if isinstance(mesh, vtkPolyData) else 0
    if mesh.GetNumberOfElements(vtkDataObject.CELL) <= vertices:
        raise Refusal("it holds no lines, faces or solids. It is a cloud of points, or is truncated")
    return mesh
