"""Formats that are recognised but not read, each with the way to one that is."""

PACKED = "this format is not read while it is compressed with gzip. Unpack it with `gunzip FILE`"
BY_GMSH = "Convert it with `gmsh FILE -save -o mesh.msh`"
_BY_MESHIO = "Convert it with `meshio convert FILE mesh.vtu`"
_COMSOL = "a COMSOL file. In COMSOL, export the mesh as NASTRAN (.nas), which keeps the domains' numbers"
REMEDIES = {
    **dict.fromkeys((".mphtxt", ".mphbin", ".mph"), _COMSOL),
    ".unv": f"an I-deas universal file. {BY_GMSH}",
    ".cgns": f"a CGNS file. {BY_GMSH}, which keeps its families as groups",
    ".geo": "a geometry, not yet a mesh. Mesh it with `gmsh FILE -3 -o mesh.msh`",
    ".cae": "an Abaqus/CAE model. Write its input file (.inp)",
    ".odb": "an Abaqus result. Use the job's input file (.inp)",
    ".cdb": "an Ansys archive. Export the mesh for Nastran (.bdf) or Abaqus (.inp)",
    ".mnc": "a MINC scan. Convert it with `mnc2nii FILE scan.nii`",
    ".h5": "an HDF5 file, which only holds arrays. Name the .xdmf file that describes it. If it is from "
    'legacy FEniCS\'s HDF5File, write the mesh and its markers with XDMFFile("mesh.xdmf").write(...)',
    **{
        f".{name}": f"a {name.upper()} mesh. {_BY_MESHIO}"
        for name in ("avs", "dato", "f3grid", "h5m", "hmf", "mdpa", "post", "su2", "ugrid", "wkt")
    },
}
