"""How every kernel is compiled and cached."""

import logging
import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import event
from numba.core.runtime import rtsys

from savfem.startup import collector_paused

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk.

    Numba tries NUMBA_CACHE_DIR, the folder of the source, then the user's cache. Where none of
    those can be written, as for a read-only home on a cluster, a private temporary folder serves.
    """
    try:
        return _loading_quickly(numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        folder = None if numba.config.CACHE_DIR else _private_folder()
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    numba.config.CACHE_DIR = folder
    try:
        return kernel(function)
    finally:
        numba.config.CACHE_DIR = ""


def inlined(function: Callable[..., Any]) -> Any:
    """A part of several kernels, compiled into each."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _loading_quickly(dispatcher: Any) -> Any:
    """Numba imports its whole compiler before it reads its cache. Cached code needs only the run-time.

    That is a quarter of the wait for a first step. A compilation still imports the rest by itself.
    """
    cache: Any = getattr(dispatcher, "_cache", None)

    def load(signature: Any, context: Any) -> Any:
        context.refresh = partial(rtsys.initialize, context)
        try:
            with collector_paused():
                return type(cache).load_overload(cache, signature, context)
        finally:
            del context.refresh

    if hasattr(cache, "load_overload"):
        cache.load_overload = load
    return dispatcher


def _private_folder() -> str | None:
    # Cached kernels are executed, so a folder that someone else could write is never used.
    try:
        folder = os.path.join(tempfile.gettempdir(), f"pvtumour-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Announcer(event.Listener):
    """Explains the pause before the very first step."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(("savfem.", "pvtumour.")):
            self.announced = True
            logging.getLogger("savfem").warning(
                "Compiling the solver's kernels. This takes some seconds and happens once."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
