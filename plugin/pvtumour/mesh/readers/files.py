"""Undo the marks that an editor or another system leaves on a file, before a reader sees it."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pvtumour.mesh.readers.problems import Refusal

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
_TEXT += (".msh2", ".msh4")
_DEEPEST_INCLUDE = 20
_XML = (*VTK_XML, ".xml", ".xdmf", ".xmf")
BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Legacy VTK and PLY. Their binary part may hold no control character, as a mask of 128 and 255 does not.
_BINARY_HEADER = re.compile(rb"(.*\n){1,2}\s*(format\s+)?binary(_\w+_endian.*)?\s*\n", re.IGNORECASE)
_GZIP_MARK = b"\x1f\x8b"
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


@contextmanager
def tidied(path: Path, unpack: bool) -> Iterator[Path]:
    """The file, or a temporary copy in plain UTF-8 with Unix line ends and a lower-case extension.

    With `unpack`, a .gz file is decompressed too.
    """
    name, contents = _plain_name(path.name), None
    if name.endswith((".nii", ".nii.gz")):  # a browser may unpack one, and a server pack one, unasked
        with path.open("rb") as file:
            name = name.removesuffix(".gz") + ".gz" * (file.read(2) == _GZIP_MARK)
    if unpack and name.endswith(".gz"):
        name, contents = name.removesuffix(".gz"), _unpacked(path)
    if name.endswith(_TEXT + _XML):
        original = path.read_bytes() if contents is None else contents
        contents = _plain(original, declares_encoding=name.endswith(_XML)) or contents
    if contents is None and name == path.name:
        yield path
        return
    with TemporaryDirectory(prefix="pvtumour-") as folder:
        copy = Path(folder, name)
        copy.write_bytes(path.read_bytes() if contents is None else contents)
        # The file may refer to others beside it.
        with suppress(OSError):
            siblings = [each for each in path.absolute().parent.iterdir() if each.name != path.name]
            links = {_plain_name(each.name): each for each in siblings} | {
                each.name: each for each in siblings
            }
            for link in links.keys() - {name}:
                if not Path(folder, link).exists():  # some file systems ignore case
                    Path(folder, link).symlink_to(links[link])
        yield copy


def _plain_name(name: str) -> str:
    """With the extension in lower case, and without the number that a second download has before .gz."""
    name = re.sub(r"(?i) ?\(\d+\)(?=\.gz\Z)", "", name)
    return re.sub(r"(?i)\.\w+(\.gz)?\Z", lambda extension: extension[0].lower(), name)


def _unpacked(path: Path) -> bytes:
    try:
        return gzip.decompress(path.read_bytes())
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise Refusal(f"it is truncated, or is not compressed with gzip ({error})") from error


def included_lines(path: Path, include: str | None = None, depth: int = 0) -> Iterator[str]:
    """A text file's lines. One that matches `include` is replaced by the file that its group names."""
    if depth > _DEEPEST_INCLUDE:
        raise Refusal(f"{path.name} includes itself")
    contents = _unpacked(path) if path.suffix.lower() == ".gz" else path.read_bytes()
    pattern = re.compile(include, re.IGNORECASE) if include else None
    for line in (_plain(contents, declares_encoding=False) or contents).decode(errors="replace").split("\n"):
        if pattern and (match := pattern.match(line)):
            yield from included_lines(path.parent / match[1].strip().replace("\\", "/"), include, depth + 1)
        else:
            yield line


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
