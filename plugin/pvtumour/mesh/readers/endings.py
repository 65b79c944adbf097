"""Prove from a format's own counts or end mark that a file is cut short.

Given half a file, VTK's readers return half a mesh, and some crash.
"""

import re
import struct

from pvtumour.mesh.readers.problems import Refusal


def check_whole(contents: bytes, suffix: str) -> None:
    """Refuse a file that stops before its format says that it should."""
    check = {".stl": _check_stl, ".ply": _check_ply}.get(suffix, _check_xml)
    if missing := check(contents):
        raise Refusal(f"it is truncated or damaged, since it lacks {missing}")


def is_binary_stl(contents: bytes) -> bool:
    """Whether it has as many bytes as its header counts. Text in that place would count billions."""
    return len(contents) >= 84 + 50 * int.from_bytes(contents[80:84], "little")


def _check_xml(contents: bytes) -> str | None:
    is_open = b"<VTKFile" in contents[:4096] and not re.search(rb"</VTKFile\s*>", contents[-4096:])
    return "its closing tag" if is_open else None


def _check_stl(contents: bytes) -> str | None:
    last_line = contents[-4096:].rstrip().rpartition(b"\n")[2]
    is_whole = is_binary_stl(contents) or b"endsolid" in last_line.lower()
    return None if is_whole else "some of its triangles, or endsolid"


_PLY_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_PLY_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"}
_PLY_TYPES |= {"float": "f", "double": "d", "float32": "f", "float64": "d"}


def _check_ply(contents: bytes) -> str | None:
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
