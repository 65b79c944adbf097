"""A file's bytes or text, however it was packed, encoded and its lines ended."""

import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pvtumour.mesh.readers.problems import Refusal
from pvtumour.text import decoded

_DEEPEST_INCLUDE = 20


def extension(name: str | Path) -> str:
    """In lower case, and without .gz."""
    return Path(str(name).lower().removesuffix(".gz")).suffix


def is_packed(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def bytes_of(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if is_packed(path) else path.read_bytes()


def plain_text(contents: bytes) -> str:
    """With Unix line ends, also after the last line, and without the mark that ends a file in DOS."""
    return decoded(contents).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n") + "\n"


@contextmanager
def as_file(contents: bytes, suffix: str) -> Iterator[Path]:
    """For a library that reads only from the disk."""
    with TemporaryDirectory(prefix="pvtumour-") as folder:
        path = Path(folder, f"mesh{suffix}")
        path.write_bytes(contents)
        yield path


def included_lines(path: Path, include: str | None = None, depth: int = 0) -> Iterator[str]:
    """A text file's lines. One that matches `include` is replaced by the file that its group names."""
    if depth > _DEEPEST_INCLUDE:
        raise Refusal(f"{path.name} includes itself")
    pattern = re.compile(include, re.IGNORECASE) if include else None
    for line in plain_text(bytes_of(path)).split("\n"):
        if pattern and (match := pattern.match(line)):
            yield from included_lines(path.parent / match[1].strip().replace("\\", "/"), include, depth + 1)
        else:
            yield line
