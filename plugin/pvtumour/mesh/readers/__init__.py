"""Read a mesh file with VTK or meshio, or say what is wrong with it."""

import os
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData

from pvtumour.mesh.readers import by_meshio, by_vtk
from pvtumour.mesh.readers.endings import check_whole, seems_cut_short
from pvtumour.mesh.readers.files import tidied
from savfem.errors import warn

__all__ = ["read_mesh"]

# Here the same extension names different formats, or meshio knows a dialect that VTK does not.
_MESHIO_FIRST = (".inp", ".xdmf", ".dat")
_EITHER = (*_MESHIO_FIRST, ".cgns")


def read_mesh(path: str | os.PathLike[str]) -> vtkDataObject:
    """The data set in a file, or the first of a time series. Any failure is a ValueError that names it."""
    path = Path(path).expanduser()
    try:
        mesh = _read(path)
    except OSError as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read the mesh file {path}: {error}.") from error
    if seems_cut_short(path, mesh):
        message = f"The mesh file {path} may be truncated: some of its cells seem to be missing."
        warn(message)
    return mesh


def _read(path: Path) -> vtkDataObject:
    if path.is_dir():
        raise ValueError("it is a folder. Name the file in it")
    if not path.is_file():
        raise ValueError("there is no such file")
    name = path.name.lower()
    # OpenFOAM marks a case with an empty file.
    if path.stat().st_size == 0 and not name.endswith(".foam"):
        raise ValueError("it is empty")
    libraries = [library for library in (by_vtk, by_meshio) if name.endswith(library.extensions())]
    if not libraries:
        known = sorted({*by_vtk.extensions(), *by_meshio.extensions()})
        raise ValueError(f"its extension is none of {' '.join(known)}")
    if name.endswith(_MESHIO_FIRST):
        libraries.reverse()

    complaints = []
    with tidied(path) as clean:
        check_whole(clean)
        # A second reader is not asked to make the best of a file that the first found damaged.
        for library in libraries if name.endswith(_EITHER) else libraries[:1]:
            try:
                mesh = library.read(clean)
            except ImportError as error:
                complaints.append(f"this format needs a package that is missing ({error})")
            except Exception as error:  # Readers fail in every way on damaged files.
                detail = " ".join(str(error).replace(str(clean), str(path)).split())[:300]
                complaints.append(f"it is truncated, damaged or in another format ({detail or repr(error)})")
            else:
                vertices = mesh.GetNumberOfVerts() if isinstance(mesh, vtkPolyData) else 0
                if mesh.GetNumberOfElements(vtkDataObject.CELL) > vertices:
                    return mesh
                complaints.append("it holds no lines, faces or solids, and may be truncated")
    raise ValueError(complaints[0])
