"""VTK's XML files of grids, whole or in pieces: what they hold, without reading their data."""

import os
from pathlib import Path
from xml.etree import ElementTree

from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

_SHARED_BY_PIECES = ("type", "Name", "NumberOfComponents")


def header(content: bytes) -> bytes:
    """The XML of an encoded grid, without its data."""
    return content[: content.index(b"<AppendedData")] + b"</VTKFile>"


def index_of(pieces: list[Path], piece_header: bytes) -> bytes:
    """The content of a .pvtu file beside `pieces`, which all have the arrays of `piece_header`."""
    model = ElementTree.fromstring(piece_header)
    root = ElementTree.Element("VTKFile", model.attrib, type="PUnstructuredGrid")
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    for section in model.iterfind("UnstructuredGrid/Piece/*"):
        if section.tag != "Cells":
            parallel = ElementTree.SubElement(grid, f"P{section.tag}", section.attrib)
            for array in section:
                kept = {key: value for key, value in array.items() if key in _SHARED_BY_PIECES}
                ElementTree.SubElement(parallel, "PDataArray", kept)
    for piece in pieces:
        ElementTree.SubElement(grid, "Piece", Source=piece.name)
    ElementTree.indent(root)
    return ElementTree.tostring(root) + b"\n"


def pieces_of(path: Path) -> list[Path]:
    """The files that hold the data of a .vtu or .pvtu file."""
    if path.suffix.lower() != ".pvtu":
        return [path]
    try:
        return [path.parent / piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]
    except (ElementTree.ParseError, KeyError) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}).") from None


def is_whole(path: Path) -> bool:
    """Whether the file and all its pieces are there, down to their last line."""
    try:
        for piece in pieces_of(path):
            with piece.open("rb") as stream:
                stream.seek(-16, os.SEEK_END)
                if b"</VTKFile>" not in stream.read():
                    return False
    except (OSError, ValueError):
        return False
    return True


def is_empty(piece: Path) -> bool:
    """Whether this is a sound .vtu file without cells."""
    if not is_whole(piece):
        return False
    reader = _opened(piece)
    if not reader.GetNumberOfPieces():
        return False
    reader.SetupUpdateExtent(0, 1, 0)
    return reader.GetNumberOfCells() == 0


def time_of(path: Path) -> float:
    """A frame's time; NaN if it has none."""
    reader = _opened(pieces_of(path)[0])
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    return times[0] if times else float("nan")


def _opened(piece: Path) -> vtkXMLUnstructuredGridReader:
    """A reader that has seen the file's XML, and not its mesh."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(piece))
    reader.UpdateInformation()
    return reader
