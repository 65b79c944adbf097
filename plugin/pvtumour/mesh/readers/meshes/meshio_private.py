"""The one place that relies on meshio's internals. If one of them is gone, meshio runs as it is.

meshio prints its remarks, and on a truncated file several of its readers wait for ever for another line.
Its modules are therefore given their own `open`, `warn` and `info`. These differ from the usual ones only in
a thread that is inside `tamed`, so nothing changes for other users of meshio or for the process's streams.
"""

import builtins
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_TAMED = ContextVar("tamed", default=False)


@contextmanager
def tamed() -> Iterator[None]:
    """Keep meshio, which must have been imported, quiet and finite in this thread."""
    _prepare()
    token = _TAMED.set(True)
    try:
        yield
    finally:
        _TAMED.reset(token)


@cache
def _prepare() -> None:
    # meshio parses these cells, and then fails for want of their dimension.
    getattr(sys.modules.get("meshio._mesh"), "topological_dimension", {}).update(wedge15=3, pyramid13=3)
    for name, module in list(sys.modules.items()):
        if name.startswith("meshio."):
            names = vars(module)
            names["open"] = _either(_open, builtins.open)
            for remark in names.keys() & {"warn", "info"}:
                names[remark] = _either(lambda *_, **__: None, names[remark])


def _either(ours: Callable[..., Any], usual: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: (ours if _TAMED.get() else usual)(*arguments, **options)


class _FiniteFile(io.FileIO):
    """A file that raises EOFError when it is read at its end again and again."""

    reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.reads_at_end = 0 if count else self.reads_at_end + 1
        if self.reads_at_end > 100:
            raise EOFError("it ends too soon")
        return count


def _open(path: str | Path, mode: str = "r", **_: object) -> io.IOBase:
    file = io.BufferedReader(_FiniteFile(path))
    return file if "b" in mode else io.TextIOWrapper(file, encoding="utf-8")
