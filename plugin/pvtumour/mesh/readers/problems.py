"""What a reader raises when it knows why it cannot read a file, as for want of its library."""

import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType

from pvtumour.paraview.bootstrap import OPTIONAL

_EXTRAS = {"pydicom": "scans", "simpleitk": "scans", "tifffile": "scans", "h5py": "hdf5"}


class Refusal(Exception):
    """The cause and the remedy, as the end of the sentence "Cannot read the file: ...".

    Any other exception from a reader is reported as damage to the file.
    """


def library(module: str) -> ModuleType:
    """Import a reader's library, or refuse the file with what to install."""
    if in_paraview():
        _import_h5py_with_its_own_hdf5()
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_library(module, error) from error


def in_paraview() -> bool:
    return "paraview.modules" in sys.modules


@cache
def _import_h5py_with_its_own_hdf5() -> None:
    """Linux would bind h5py to the HDF5 that ParaView has loaded, which is of another version.

    This comes before any library, because several of them import h5py themselves.
    """
    if hasattr(os, "RTLD_DEEPBIND"):
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
        try:
            with suppress(ImportError):
                import_module("h5py")
        finally:
            sys.setdlopenflags(flags)


def missing_library(module: str, error: ImportError) -> Refusal:
    package = module.partition(".")[0]
    name = next((name for name, module in OPTIONAL.items() if module == package), package)
    wanted = f'"pvtumour[{_EXTRAS[name]}]"' if name in _EXTRAS else name
    remedy = "pvtumour setup" if in_paraview() else f"pip install {wanted}"
    return Refusal(f"this format needs {name}. Run `{remedy}`. (Importing it failed: {error})")
