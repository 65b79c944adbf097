"""Write .vtu files. VTK's own writer would compress the mesh again for every frame."""

import hashlib
import struct
import sys
import zlib
from collections.abc import Collection
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes, vtkUnstructuredGrid

from pvtumour.mesh.intake.arrays import as_numpy, cell_types

_BLOCK = 1 << 20
_TEXT_BLOCK = 1 << 13  # VTK unpacks a whole block for every 1024 letters that it reads
_XML_BLOCK = 4096  # VTK reads this much at a time
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


class VtuWriter:
    """Compresses an array once for as long as it recurs, and the point arrays in `changing` never."""

    def __init__(self, changing: Collection[str] = ()) -> None:
        self._changing = changing
        self._known: dict[bytes, bytes] = {}

    def encode(self, grid: vtkUnstructuredGrid) -> bytes:
        """The content of a file, for a grid that has cells."""
        root = Element("VTKFile", type="UnstructuredGrid", version="1.0", header_type="UInt64")
        root.attrib |= {"byte_order": f"{sys.byteorder.title()}Endian", "compressor": "vtkZLibDataCompressor"}
        whole = SubElement(root, "UnstructuredGrid")
        fields, piece = SubElement(whole, "FieldData"), SubElement(whole, "Piece")
        piece.set("NumberOfPoints", str(grid.GetNumberOfPoints()))
        piece.set("NumberOfCells", str(grid.GetNumberOfCells()))
        on_points, on_cells, points, cells = (
            SubElement(piece, tag) for tag in ("PointData", "CellData", "Points", "Cells")
        )
        before, self._known, blobs = self._known, {}, list[bytes]()

        def add(parent: Element, name: str, values: np.ndarray) -> None:
            _describe(parent, name, values).set("offset", str(sum(map(len, blobs))))
            data, block = _bytes_of(values)
            if parent is fields or (parent is on_points and name in self._changing):
                blobs.append(_in_blocks(data, block, zlib.Z_NO_COMPRESSION))
                return
            key = hashlib.sha256(data).digest() + bytes([block == _BLOCK])
            self._known[key] = before.get(key) or _in_blocks(data, block, zlib.Z_BEST_SPEED)
            blobs.append(self._known[key])

        attributes = (
            (fields, grid.GetFieldData()),
            (on_points, grid.GetPointData()),
            (on_cells, grid.GetCellData()),
        )
        for parent, data in attributes:
            for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
                add(parent, array.GetName(), as_numpy(array))
            if isinstance(data, vtkDataSetAttributes):
                active = {"Scalars": data.GetScalars(), "Vectors": data.GetVectors()}
                parent.attrib |= {role: each.GetName() for role, each in active.items() if each is not None}
        ends = as_numpy(grid.GetCells().GetOffsetsArray())[1:]
        add(points, "Points", as_numpy(grid.GetPoints().GetData()))
        add(cells, "connectivity", as_numpy(grid.GetCells().GetConnectivityArray()))
        add(cells, "offsets", ends)
        add(cells, "types", cell_types(grid))

        ElementTree.indent(root)
        header = ElementTree.tostring(root, "unicode").removesuffix("</VTKFile>")
        start = _up_to_the_data(f'<?xml version="1.0"?>\n{header}'.encode())
        return b"".join([start, *blobs, b"\n  </AppendedData>\n</VTKFile>\n"])


def _up_to_the_data(header: bytes) -> bytes:
    """The blanks are for ParaView 5.11 with a patched Expat, as on Debian 12, which fails without them.

    That Expat looks at an unfinished tag again only when it has doubled in length. If the tag's name ends a
    block, VTK passes the rest byte by byte, and a tag of this length then doubles as VTK closes it.
    """
    name = b"<AppendedData"
    blanks = b" " * (-len(header + name) % _XML_BLOCK)
    return header + blanks + name + b'encoding="raw"'.rjust(46 - len(name)) + b">\n   _"


def _describe(parent: Element, name: str, values: np.ndarray) -> Element:
    if values.dtype.kind == "U":
        entry = SubElement(parent, "Array", type="String")
    else:
        entry = SubElement(parent, "DataArray", type=f"{_KINDS[values.dtype.kind]}{8 * values.itemsize}")
    entry.attrib |= {"Name": name, "format": "appended"}
    if values.ndim > 1:
        entry.set("NumberOfComponents", str(values.shape[1]))
    if parent.tag == "FieldData":
        entry.set("NumberOfTuples", str(len(values)))
    return entry


def _bytes_of(values: np.ndarray) -> tuple[memoryview, int]:
    """The array's bytes, and the size of the blocks in which they are compressed."""
    if values.dtype.kind == "U":
        return memoryview("".join(f"{text}\0" for text in values.ravel().tolist()).encode()), _TEXT_BLOCK
    return np.ascontiguousarray(values).data.cast("B"), _BLOCK


def _in_blocks(data: memoryview, block: int, level: int) -> bytes:
    blocks = [zlib.compress(data[start : start + block], level) for start in range(0, len(data), block)]
    sizes = len(blocks), block, len(data) % block, *map(len, blocks)
    return b"".join([struct.pack(f"={len(sizes)}Q", *sizes), *blocks])
