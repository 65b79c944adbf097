"""Undo the marks that an editor or another system leaves on a file, before a reader sees it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

VTK_XML: tuple[str, ...] = (
    ".vtu",
    ".vtp",
    ".vti",
    ".vtr",
    ".vts",
    ".pvtu",
    ".pvtp",
    ".pvti",
    ".pvtr",
    ".pvts",
)
VTK_XML += (".vtm", ".vtmb", ".vtpd", ".vtpc", ".vthb", ".htg", ".pvd")
_TEXT: tuple[str, ...] = (
    ".vtk",
    ".stl",
    ".obj",
    ".ply",
    ".off",
    ".msh",
    ".inp",
    ".mesh",
    ".avs",
    ".neu",
    ".su2",
    ".vol",
)
_TEXT += (".bdf", ".fem", ".nas", ".dat", ".tec", ".mdpa", ".f3grid", ".post", ".dato", ".wkt", ".case")
_XML = (*VTK_XML, ".xml", ".xdmf", ".xmf")
BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Legacy VTK and PLY. Their binary part may hold no control character, as a mask of 128 and 255 does not.
_BINARY_HEADER = re.compile(rb"(.*\n){1,2}\s*(format\s+)?binary(_\w+_endian.*)?\s*\n", re.IGNORECASE)
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@contextmanager
def tidied(path: Path) -> Iterator[Path]:
    """The file, or a temporary copy in plain UTF-8 with Unix line ends and a lower-case extension."""
    name, contents = re.sub(r"(?i)\.\w+(\.gz)?\Z", lambda extension: extension[0].lower(), path.name), None
    if name.endswith(_TEXT + _XML):
        contents = _plain(path.read_bytes(), declares_encoding=name.endswith(_XML))
    if contents is None and name == path.name:
        yield path
        return
    with TemporaryDirectory(prefix="pvtumour-") as folder:
        copy = Path(folder, name)
        copy.write_bytes(path.read_bytes() if contents is None else contents)
        # The file may refer to others beside it.
        with suppress(OSError):
            for sibling in path.absolute().parent.iterdir():
                if sibling.name not in (name, path.name):
                    Path(folder, sibling.name).symlink_to(sibling)
        yield copy


def _plain(original: bytes, declares_encoding: bool) -> bytes | None:
    """The contents as the readers expect them, or None if they are so already."""
    contents = original.removeprefix(codecs.BOM_UTF8)
    if contents.startswith(_UTF16):
        with suppress(UnicodeError):
            contents = re.sub(r"\A<\?xml[^>]*>", '<?xml version="1.0"?>', contents.decode("utf-16")).encode()
    if not declares_encoding and not _BINARY_HEADER.match(contents[:4096]) and not BINARY.search(contents):
        contents = contents.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
        try:
            contents.decode()
        except UnicodeError:
            # Only comments and names can hold such bytes, so a wrong guess changes no number.
            contents = contents.decode("latin-1").encode()
        contents += b"\n" * (not contents.endswith(b"\n"))
    return None if contents == original else contents
