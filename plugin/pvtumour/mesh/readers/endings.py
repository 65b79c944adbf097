"""Prove from a format's own counts or end mark that a file is cut short.

Given half a file, many readers return half a mesh, and some crash.
"""

import mmap
import re
import struct
from pathlib import Path

from pvtumour.mesh.readers.files import VTK_XML
from pvtumour.mesh.readers.problems import Refusal


def check_whole(path: Path) -> None:
    """Refuse a file that stops before its format says that it should."""
    check = _check_xml if path.suffix in (*VTK_XML, ".xdmf", ".xmf") else _CHECKS.get(path.suffix)
    if path.stat().st_size == 0 and check:
        raise Refusal("it is empty")
    if check:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
            missing = check(contents)
        if missing:
            raise Refusal(f"it is truncated or damaged, since it lacks {missing}")


def _check_xml(contents: mmap.mmap) -> str | None:
    return None if re.search(rb"</(VTKFile|Xdmf)\s*>", contents[-4096:]) else "its closing tag"


def _check_gmsh(contents: mmap.mmap) -> str | None:
    last_line = contents[-4096:].rstrip().rpartition(b"\n")[2]
    is_gmsh = contents[:1] == b"$"  # Fluent's meshes are called .msh too
    return "its last $End line" if is_gmsh and not last_line.lower().startswith(b"$end") else None


def _check_stl(contents: mmap.mmap) -> str | None:
    """A whole file has as many bytes as its binary header counts, or ends as a text file does."""
    count = int.from_bytes(contents[80:84], "little")
    if (
        len(contents) >= 84 + 50 * count
        or b"endsolid" in contents[-4096:].rstrip().rpartition(b"\n")[2].lower()
    ):
        return None
    return "some of its triangles, or endsolid"


_PLY_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_PLY_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_PLY_TYPES |= {"float": "f", "double": "d", "float32": "f", "float64": "d"}


def _check_ply(contents: mmap.mmap) -> str | None:
    """Walk through the records, whose lists have no fixed length."""
    header = re.match(rb"ply\s.*?\nend_header[^\n]*\n", contents[: 1 << 20], re.DOTALL)
    if not header:
        return "a whole header"
    text, at = header[0].decode("latin-1"), header.end()
    words = contents[at:].split() if re.search(r"format\s+ascii", text) else None
    order, at, end = (
        ">" if "binary_big" in text else "<",
        *((at, len(contents)) if words is None else (0, len(words))),
    )

    def width(kind: str) -> int:
        return struct.calcsize(_PLY_TYPES[kind]) if words is None else 1

    def length(kind: str) -> int:
        return (
            struct.unpack_from(order + _PLY_TYPES[kind], contents, at)[0] if words is None else int(words[at])
        )

    for element in re.split(r"\nelement\s+", text)[1:]:
        try:
            count = int(element.split()[1])
            fields = re.findall(r"\nproperty\s+(?:list\s+(\w+)\s+)?(\w+)", element)
            widths = [(counter, width(counter) if counter else 0, width(kind)) for counter, kind in fields]
            if not any(counter for counter, _ in fields):
                at, count = at + count * sum(size for *_, size in widths), 0
            for _ in range(count):
                for counter, prefix, size in widths:
                    at += prefix + size * (max(length(counter), 0) if counter else 1)
        except (LookupError, ValueError, struct.error):
            at = end + 1
        if at > end:
            return f"part of its {element.split()[0]} list"
    return None


def _check_tiff(contents: mmap.mmap) -> str | None:
    """Follow the chain of pages, since readers take a broken link for the last page."""
    order = {b"II*\0": "<", b"MM\0*": ">"}.get(contents[:4])
    link, seen = 4, set()
    try:
        while order and link not in seen and (page := struct.unpack_from(order + "I", contents, link)[0]):
            seen.add(link)
            link = page + 2 + 12 * struct.unpack_from(order + "H", contents, page)[0]
    except struct.error:
        return "some of its pages"
    return None


def _check_su2(contents: mmap.mmap) -> str | None:
    for count, rows in re.findall(rb"(?:NELEM|NPOIN) *= *(\d+).*\n(?=([^=]*))", contents):
        if rows.count(b"\n") < int(count):
            return "some of its points or elements"
    return None


def _check_wkt(contents: mmap.mmap) -> str | None:
    """meshio's regular expression takes for ever to find that out."""
    return None if re.search(rb"\)\s*\)\s*\)\s*\Z", contents[-4096:]) else "its closing brackets"


def _check_permas(contents: mmap.mmap) -> str | None:
    return None if re.search(rb"\$(FIN|END)", contents[-4096:], re.IGNORECASE) else "$FIN"


_CHECKS = {".msh": _check_gmsh, ".stl": _check_stl, ".ply": _check_ply}
_CHECKS |= {".su2": _check_su2, ".wkt": _check_wkt, ".post": _check_permas, ".dato": _check_permas}
_CHECKS |= {".tif": _check_tiff, ".tiff": _check_tiff}
