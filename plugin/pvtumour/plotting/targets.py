"""The files that can be written. A wrong name is refused before anything is computed for it."""

import os
from pathlib import Path

from pvtumour.store import files

PICTURES = (".png", ".jpg", ".jpeg")
ANIMATIONS = (".gif", ".mp4")
CHARTS = (*PICTURES, ".pdf", ".svg")


def checked_target(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    """The path, with its folder made."""
    target = Path(os.path.expanduser(path if isinstance(path, os.PathLike) else str(path)))
    if target.suffix.lower() not in suffixes or target.is_dir():
        raise ValueError(f"Cannot write {target}: give a file name that ends in {' or '.join(suffixes)}.")
    with files.writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    return target
