"""Formats that are recognised but not read, each with the way to one that is."""

from pathlib import Path
from typing import NoReturn

from pvtumour.mesh.readers.problems import Refusal, library

_COMSOL = "a COMSOL file. In COMSOL, export the mesh as NASTRAN (.nas), which keeps the domains' numbers"
REMEDIES = {
    **dict.fromkeys((".mphtxt", ".mphbin", ".mph"), _COMSOL),
    ".unv": "an I-deas universal file. Convert it with `gmsh FILE -save -o mesh.msh`",
    ".geo": "a geometry, not yet a mesh. Mesh it with `gmsh FILE -3 -o mesh.msh`",
    ".cae": "an Abaqus/CAE model. Write its input file (.inp)",
    ".odb": "an Abaqus result. Use the job's input file (.inp)",
    ".cdb": "an Ansys archive. Export the mesh for Nastran (.bdf) or Abaqus (.inp)",
}


def refuse(path: Path) -> NoReturn:
    raise Refusal(f"it is {REMEDIES[path.suffix]}")


def refuse_hdf5(path: Path) -> NoReturn:
    """HDF5 only holds arrays. What they mean depends on the program that wrote them."""
    names: list[str] = []
    with library("h5py").File(path, "r") as file:
        file.visit(names.append)
    if (index := path.with_suffix(".xdmf")).exists():
        raise Refusal(f"it holds only the arrays of an XDMF file. Name {index.name} instead")
    if any(name.endswith("/coordinates") for name in names):
        raise Refusal(
            "it is in the layout of legacy FEniCS's HDF5File. In FEniCS, write the mesh and its markers "
            'with XDMFFile("mesh.xdmf").write(...)'
        )
    raise Refusal(
        "it is an HDF5 file in no known layout. Name the .xdmf file that describes it, or save a .vtu"
    )
