"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers import by_meshio, by_vtk
from pvtumour.mesh.readers.scans import dicom, metaimage, neuroimaging, nrrd, pictures

Reader = Callable[[Path], vtkDataObject]


def _table(readers: dict[str, Reader]) -> dict[str, Reader]:
    return {extension: reader for listed, reader in readers.items() for extension in listed.split()}


SCANS = _table(
    {
        ".nii .nii.gz .hdr .img .hdr.gz .img.gz .mgz .mgh": neuroimaging.read_volume,
        ".gii .gii.gz": neuroimaging.read_gifti,
        ".pial .white .inflated .smoothwm .orig .sphere .surf": neuroimaging.read_freesurfer,
        ".nrrd .nhdr": nrrd.read,
        ".mha .mhd": metaimage.read,
        " ".join(dicom.EXTENSIONS): dicom.read,
        ".tif .tiff": pictures.read_tiff,
        " ".join(pictures.ARRAY_NAMES): pictures.read_picture,
    }
)
_FREESURFER_MARK = b"\xff\xff\xfecreated by"
# Here the same extension names different formats, or meshio knows a dialect that VTK does not.
_MESHIO_FIRST = (".inp", ".xdmf", ".dat")
_EITHER = (*_MESHIO_FIRST, ".cgns")


def extensions() -> list[str]:
    return sorted({*SCANS, *by_vtk.extensions(), *by_meshio.extensions()})


def readers_for(path: Path) -> list[Reader]:
    """The readers to try in turn. There are two only where an extension names two formats."""
    if path.is_dir() or dicom.is_dicom(path):
        return [dicom.read]
    name = path.name.lower()
    with path.open("rb") as file:
        start = file.read(len(_FREESURFER_MARK))
    if start == _FREESURFER_MARK:
        return [neuroimaging.read_freesurfer]
    radiance = name.endswith(".hdr") and start.startswith(b"#?")
    if not radiance and (scans := [read for extension, read in SCANS.items() if name.endswith(extension)]):
        return scans[:1]
    readers = [library.read for library in (by_vtk, by_meshio) if name.endswith(library.extensions())]
    if name.endswith(_MESHIO_FIRST):
        readers.reverse()
    return readers if name.endswith(_EITHER) else readers[:1]
