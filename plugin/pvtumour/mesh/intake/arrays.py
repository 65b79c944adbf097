"""Copy data arrays between VTK and NumPy, keeping their type and components."""

from collections.abc import Mapping, Sequence

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import (
    VTK_BIT,
    VTK_UNSIGNED_CHAR,
    vtkAbstractArray,
    vtkDataArray,
    vtkPoints,
    vtkStringArray,
    vtkVersion,
)
from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid

from pvtumour.text import as_name, as_text

# These describe how the input was stored or split up, and would be untrue of the output.
BOOKKEEPING = frozenset(
    {"vtkGhostType", "vtkGhostLevels", "vtkOriginalPointIds", "vtkOriginalCellIds", "HigherOrderDegrees"}
    | {"vtkCompositeIndex", "vtkBlockColors", "vtkProcessId", "vtkInsidedness", "RationalWeights"}
)


def read_arrays(attributes: vtkFieldData, length: int) -> dict[str, np.ndarray]:
    """The named arrays that have one tuple per point or cell. They may share memory with VTK."""
    arrays: dict[str, np.ndarray] = {}
    for index in range(attributes.GetNumberOfArrays()):
        array = attributes.GetAbstractArray(index)
        name = as_name(array.GetName() or "")
        if name and name not in BOOKKEEPING and array.GetNumberOfTuples() == length:
            while name in arrays:
                name += "_"
            arrays[name] = as_numpy(array)
    return arrays


def write_arrays(attributes: vtkFieldData, arrays: Mapping[str, np.ndarray]) -> None:
    """Add a copy of each array."""
    for name, values in arrays.items():
        array = _string_array(values) if values.dtype.kind == "U" else numpy_to_vtk(values, deep=True)
        array.SetName(name)
        attributes.AddArray(array)


def vtk_points(coordinates: np.ndarray, deep: bool = True) -> vtkPoints:
    points = vtkPoints()
    points.SetData(numpy_to_vtk(coordinates, deep))
    return points


def join_arrays(parts: Sequence[Mapping[str, np.ndarray]], lengths: Sequence[int]) -> dict[str, np.ndarray]:
    """Copy the blocks' arrays end to end. Where a block lacks one, numbers are NaN and strings empty."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        first = next(part[name] for part in parts if name in part)
        is_text = first.dtype.kind == "U"
        pieces = []
        for part, length in zip(parts, lengths, strict=True):
            values = part.get(name)
            if values is None or values.shape[1:] != first.shape[1:] or (values.dtype.kind == "U") != is_text:
                gap = np.array("") if is_text else np.array(np.nan, np.float32)
                values = np.broadcast_to(gap, (length, *first.shape[1:]))
            pieces.append(values)
        joined[name] = np.concatenate(pieces)
    return joined


def as_numpy(array: vtkAbstractArray) -> np.ndarray:
    """A plain array of shape (tuples,) or (tuples, components)."""
    if not array.IsA("vtkDataArray"):
        variants = (array.GetVariantValue(index) for index in range(array.GetNumberOfValues()))
        values = np.array([as_text(variant.ToString()) for variant in variants], dtype=str)
        components = array.GetNumberOfComponents()
        return values if components == 1 else values.reshape(-1, components)
    bits = array.GetDataType() == VTK_BIT
    if bits or not array.HasStandardMemoryLayout():
        plain = vtkDataArray.CreateDataArray(VTK_UNSIGNED_CHAR if bits else array.GetDataType())
        plain.DeepCopy(array)
        array = plain
    return np.asarray(vtk_to_numpy(array))


def cell_types(grid: vtkUnstructuredGrid) -> np.ndarray:
    renamed = (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) >= (9, 6)
    return as_numpy(grid.GetCellTypes() if renamed else grid.GetCellTypesArray())


def _string_array(values: np.ndarray) -> vtkStringArray:
    array = vtkStringArray()
    array.SetNumberOfComponents(1 if values.ndim == 1 else values.shape[1])
    for value in values.ravel().tolist():
        array.InsertNextValue(value)
    return array
