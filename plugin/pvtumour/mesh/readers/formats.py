"""Which reader takes which file."""

import re
from collections.abc import Callable
from pathlib import Path

from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.readers import unsupported
from pvtumour.mesh.readers.files import bytes_of, extension, is_packed, plain_text
from pvtumour.mesh.readers.meshes import abaqus, by_meshio, by_vtk, gmsh, nastran, tetgen, xdmf
from pvtumour.mesh.readers.problems import Refusal
from pvtumour.mesh.readers.scans import dicom, metaimage, neuroimaging, nrrd, outlines, pictures

_FREESURFER_MARK = b"\xff\xff\xfecreated by"
_NEVER_PACKED = ".nrrd", ".mha", ".tif", ".tiff", ".xdmf", *dicom.EXTENSIONS, *pictures.ARRAY_NAMES
_ABAQUS_KEYWORD = re.compile(r"^\s*\*", re.MULTILINE)
_NASTRAN_CARD = re.compile(r"^(BEGIN BULK|CEND|GRID[ *,\t]+\d)", re.MULTILINE | re.IGNORECASE)


def _read_dicom(path: Path) -> vtkDataObject:
    headers = dicom.series(path)
    first = next(iter(headers.values()))
    return outlines.read(*headers) if first.get("Modality") in dicom.OUTLINES else dicom.read(path, headers)


def _read_inp(path: Path) -> vtkDataObject:
    """An Abaqus deck, or AVS's UCD."""
    return abaqus.read(path) if _ABAQUS_KEYWORD.search(_start(path)) else by_vtk.read(path)


def _read_dat(path: Path) -> vtkDataObject:
    """A Nastran deck, or Tecplot's text."""
    return nastran.read(path) if _NASTRAN_CARD.search(_start(path)) else by_vtk.read(path)


def _read_xdmf(path: Path) -> vtkDataObject:
    if xdmf.has_shared_points(path):
        return xdmf.read(path)
    try:
        return by_meshio.read_xdmf(path)
    except Exception:  # it knows no collections and no regular grids
        return by_vtk.read(path)


def _start(path: Path) -> str:
    return plain_text(bytes_of(path)[: 1 << 16])


def _table(readers: dict[str, Callable[..., vtkDataObject]]) -> dict[str, Callable[..., vtkDataObject]]:
    return {suffix: reader for listed, reader in readers.items() for suffix in listed.split()}


# These take `trust_header` too.
_REDUNDANT = _table({".nii .hdr .img .mgz .mgh": neuroimaging.read_volume, ".nrrd .nhdr": nrrd.read})
_READERS = _table(
    {
        ".gii": neuroimaging.read_gifti,
        ".pial .white .inflated .smoothwm .orig .sphere .surf": neuroimaging.read_freesurfer,
        ".mha .mhd": metaimage.read,
        " ".join(dicom.EXTENSIONS): _read_dicom,
        ".tif .tiff": pictures.read_tiff,
        " ".join(pictures.ARRAY_NAMES): pictures.read_picture,
        ".msh .msh2 .msh4": gmsh.read,
        ".inp": _read_inp,
        ".dat": _read_dat,
        ".bdf .fem .nas": nastran.read,
        ".node .ele": tetgen.read,
        ".xdmf .xmf": _read_xdmf,
        ".mesh .meshb": by_meshio.read_medit,
        ".vol": by_meshio.read_netgen,
        ".med": by_meshio.read_med,
        ".xml": by_meshio.read_dolfin,
        ".off": by_meshio.read_off,
    }
)


def beyond_vtk() -> list[str]:
    """The extensions for which ParaView has no reader, or one that loses something."""
    packed = [f"{suffix}.gz" for suffix in (".nii", ".hdr", ".img", ".gii", ".msh", ".xml", ".vol")]
    return sorted({*_REDUNDANT, *_READERS, *packed, *by_vtk.FROM_SLICER} - {".dat"})


def is_known(name: str) -> bool:
    """Whether the name ends like a file that is read, or that is refused with a way to convert it."""
    suffix = extension(name)
    if not re.fullmatch(r"\.\d?[a-z]\w*", suffix):  # spare a formula the import of pyvista
        return False
    return suffix in (*_REDUNDANT, *_READERS, *unsupported.REMEDIES) or by_vtk.knows(suffix)


def read(path: Path, trust_header: str) -> vtkDataObject:
    """By its extension, unless it is of a kind that often has none."""
    if path.is_dir() or dicom.is_dicom(path):
        return _read_dicom(path)
    with path.open("rb") as file:
        if file.read(len(_FREESURFER_MARK)) == _FREESURFER_MARK:
            return neuroimaging.read_freesurfer(path)
    suffix = extension(path)
    if is_packed(path) and suffix in _NEVER_PACKED:
        raise Refusal(unsupported.PACKED)
    if suffix in _REDUNDANT:
        return _REDUNDANT[suffix](path, trust_header)
    if suffix in _READERS:
        return _READERS[suffix](path)
    if suffix in unsupported.REMEDIES and not path.name.lower().endswith(".cas.h5"):  # that is Fluent's
        raise Refusal(f"it is {unsupported.REMEDIES[suffix]}")
    if by_vtk.knows(suffix):
        return by_vtk.read(path)
    known = " ".join(sorted({*_REDUNDANT, *_READERS, *by_vtk.OWN}))
    raise Refusal(f"its name does not end in a known extension. Rename it, if it is one of {known}")
