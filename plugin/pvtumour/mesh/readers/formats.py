"""Which reader takes which file."""

import re
from collections.abc import Callable
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers.meshes import abaqus, by_meshio, by_vtk, gmsh, nastran, tetgen, unsupported, xdmf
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
MESHES = _table(
    {
        " ".join(by_meshio.FORMATS): by_meshio.read,
        ".msh2 .msh4": gmsh.read,
        ".inp": abaqus.read,
        ".bdf .fem .nas": nastran.read,
        ".node .ele": tetgen.read,
    }
)
# These follow references to other files, so they are given the original, and tidy each file themselves.
DECKS = (abaqus.read, nastran.read, tetgen.read)
_FREESURFER_MARK = b"\xff\xff\xfecreated by"
_ABAQUS_KEYWORD = re.compile(rb"^\s*\*", re.MULTILINE)
_NASTRAN_CARD = re.compile(rb"^(BEGIN BULK|CEND|GRID[ *,\t]+\d)", re.MULTILINE | re.IGNORECASE)


def extensions() -> list[str]:
    return sorted({*SCANS, *MESHES, *by_vtk.extensions()})


def beyond_vtk() -> list[str]:
    """The extensions for which ParaView has no reader, or one that loses something."""
    return sorted({*SCANS, *MESHES, ".msh.gz", ".xml.gz", ".vol.gz"} - {".cgns", ".dat", ".tec"})


def is_known(name: str) -> bool:
    """Whether the name ends like a file that is read, or that is refused with a way to convert it."""
    name = name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if not re.fullmatch(r"\.\d?[a-z]\w*", suffix):  # spare a formula the import of pyvista
        return False
    return suffix in (*SCANS, *MESHES, *unsupported.REMEDIES, ".h5") or by_vtk.knows(suffix)


def is_scan(path: Path) -> bool:
    return path.name.lower().endswith(tuple(SCANS))


def readers_for(path: Path) -> list[Reader]:
    """The readers to try in turn on a tidied file. There are two where each knows another dialect."""
    if dicom.is_dicom(path):
        return [dicom.read]
    with path.open("rb") as file:
        start = file.read(1 << 16)
    suffix = path.suffix
    if start.startswith(_FREESURFER_MARK):
        return [neuroimaging.read_freesurfer]
    if is_scan(path) and not start.startswith(b"#?"):  # that is a Radiance picture, also called .hdr
        return [next(read for extension, read in SCANS.items() if path.name.endswith(extension))]
    if suffix in unsupported.REMEDIES:
        return [unsupported.refuse]
    if suffix == ".h5" and not path.name.lower().endswith((".cas.h5", ".dat.h5")):  # those are Fluent's
        return [unsupported.refuse_hdf5]
    # These extensions each name several formats.
    if suffix == ".msh" and start.lstrip().startswith(b"$"):
        return [gmsh.read]
    if suffix == ".dat" and _NASTRAN_CARD.search(start):
        return [nastran.read]
    own = [MESHES[suffix]] if suffix in MESHES else []
    if suffix in (".xdmf", ".xmf") and xdmf.has_shared_points(path):
        own = [xdmf.read]
    if suffix == ".inp" and _ABAQUS_KEYWORD.search(start):
        return own
    if own and suffix not in (".inp", ".xdmf", ".dat", ".cgns"):
        return own
    vtks: list[Reader] = [by_vtk.read] if by_vtk.knows(suffix) else []
    return vtks + own if suffix in (".inp", ".cgns") else own + vtks
