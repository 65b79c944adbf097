"""Writes that a crash cannot leave half done."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np

PARTIAL = ".partial"
# Seconds between attempts. Windows replaces no file that a reader, such as ParaView, has open.
_PAUSES = (0.01, 0.1, 0.5, 2, 5, 0) if os.name == "nt" else (0,)


def partial(path: Path) -> Path:
    """Where `path` is built before it gets its name."""
    return path.with_name(path.name + PARTIAL)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in any error of the system: a full disk does not."""
    try:
        yield
    except OSError as error:
        message = f"Cannot write {path}: {str(error.strerror or error).rstrip('.')}."
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path` all at once, and are on the disk when the block ends."""
    draft = partial(path)
    try:
        with writing(path):
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            rename(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write(path: Path, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray], *, compress: bool = False) -> None:
    """As `numpy.savez`, which in NumPy 1 leaves a failed archive open, to complain when it is collected."""
    with replacing(path) as stream, ZipFile(stream, "w", ZIP_DEFLATED if compress else ZIP_STORED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(array), allow_pickle=False)


def append(path: Path, content: bytes) -> None:
    """Add all of `content` to the file or, if that fails, none."""
    with writing(path):
        length = path.stat().st_size
        try:
            with path.open("ab") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        except BaseException:
            os.truncate(path, length)
            raise


def rename(source: Path, target: Path) -> None:
    """Rename so that later writes cannot overtake it in a power cut."""
    for pause in _PAUSES:
        try:
            os.replace(source, target)
            break
        except PermissionError:
            if not pause:
                raise
            time.sleep(pause)
    with suppress(OSError):  # Windows and some network file systems cannot flush a folder
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
