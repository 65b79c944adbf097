"""What a reader raises when it knows why it cannot read a file."""

from importlib import import_module
from types import ModuleType

# The readers' libraries, as module: the name that pip knows.
LIBRARIES = {
    "meshio": "meshio",
    "h5py": "h5py",
    "nibabel": "nibabel",
    "nrrd": "pynrrd",
    "pydicom": "pydicom",
    "tifffile": "tifffile",
    "PIL": "pillow",
    "SimpleITK": "simpleitk",
}


class Refusal(Exception):
    """The cause and the remedy, as the end of the sentence "Cannot read the file: ...".

    Any other exception from a reader is reported as damage to the file.
    """


def library(module: str) -> ModuleType:
    """Import a reader's library, or refuse the file with what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_library(module, error) from error


def missing_library(module: str, error: ImportError) -> Refusal:
    package = module.partition(".")[0]
    name = LIBRARIES.get(package, package)
    return Refusal(
        f"this format needs {name}, which cannot be imported ({error}). "
        f"Run `pip install {name}`, or for ParaView `pvtumour setup`"
    )
