"""Read a mesh or a scan from its file, or say what is wrong with the file."""

import os
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData

from pvtumour.mesh.readers import formats
from pvtumour.mesh.readers.endings import check_whole
from pvtumour.mesh.readers.files import tidied
from pvtumour.mesh.readers.problems import Refusal, missing_library
from pvtumour.mesh.readers.scans import dicom
from pvtumour.mesh.readers.world import in_frame, world_frame

__all__ = ["in_frame", "is_readable_name", "read_mesh", "world_frame"]


def read_mesh(path: str | os.PathLike[str]) -> vtkDataObject:
    """The data set in a file or a DICOM folder, or the first of a time series.

    A scan is a vtkImageData in its file's own world frame, with the values on its points. Each named set of
    a mesh is an array that is 1 on its members. Any failure is a ValueError that names the file.
    """
    path = Path(path).expanduser()
    try:
        return _read(path)
    except OSError as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error.strerror or error}.") from error
    except Refusal as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error}.") from error


def is_readable_name(text: str) -> bool:
    """Whether the text ends in the extension of a format that `read_mesh` knows."""
    return text.lower().endswith(tuple(formats.extensions()))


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
    readers = formats.readers_for(path)
    if not readers:
        raise Refusal(f"its extension is none of {' '.join(formats.extensions())}")

    refusals = []
    with tidied(path) as clean:
        check_whole(clean)
        for reader in readers:
            try:
                return _attempt(reader, clean, path)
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
        raise Refusal(f"it is truncated, damaged or in another format ({detail or repr(error)})") from error
    vertices = mesh.GetNumberOfVerts() if isinstance(mesh, vtkPolyData) else 0
    if mesh.GetNumberOfElements(vtkDataObject.CELL) <= vertices:
        raise Refusal("it holds no lines, faces or solids. It is a cloud of points, or is truncated")
    return mesh
