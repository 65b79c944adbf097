"""Looks at an input block by block: has its content changed, and does another rank hold it too?"""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np
from vtkmodules.vtkCommonCore import vtkDataArray
from vtkmodules.vtkCommonDataModel import (
    vtkDataObject,
    vtkDataSet,
    vtkMultiBlockDataSet,
    vtkUnstructuredGrid,
)

from pvtumour.mesh.intake.arrays import as_numpy, read_arrays


def blocks_of(mesh: vtkDataObject) -> Iterator[vtkDataObject]:
    """The parts of a data set that have cells."""
    if mesh.IsA("vtkCompositeDataSet"):
        leaves = mesh.NewIterator()
        leaves.InitTraversal()
        while not leaves.IsDoneWithTraversal():
            yield from blocks_of(leaves.GetCurrentDataObject())
            leaves.GoToNextItem()
    elif mesh.GetNumberOfElements(vtkDataObject.CELL) > 0:
        yield mesh


def joined(blocks: Iterable[vtkDataObject]) -> vtkMultiBlockDataSet:
    mesh = vtkMultiBlockDataSet()
    for index, block in enumerate(blocks):
        mesh.SetBlock(index, block)
    return mesh


def unstructured(block: vtkDataSet) -> vtkUnstructuredGrid:
    """The same points and cells, spelt out."""
    if block.IsA("vtkUnstructuredGrid"):
        return block
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    append = vtkAppendFilter()
    append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
    append.AddInputData(block)
    append.Update()
    return append.GetOutput()


def geometry_digest(block: vtkDataObject) -> str:
    """Equal for blocks with the same points, cells and ghosts."""
    if not block.IsA("vtkDataSet"):  # we cannot look inside, so it equals only itself
        return f"{block.GetMTime()} {np.random.default_rng().integers(2**62)}"
    ghosts = (data.GetArray("vtkGhostType") for data in (block.GetPointData(), block.GetCellData()))
    parts = (*_geometry(block), *ghosts)
    return _digest(
        (str(place), np.array(part) if isinstance(part, tuple) else as_numpy(part))
        for place, part in enumerate(parts)
        if part is not None
    )


def _geometry(block: vtkDataSet) -> list[vtkDataArray | tuple[float, ...]]:
    """What defines the points and cells. Spelling out those of an image could exhaust the memory."""
    if block.IsA("vtkImageData"):
        matrix = block.GetIndexToPhysicalMatrix()
        return [block.GetExtent(), tuple(matrix.GetElement(*entry) for entry in np.ndindex(3, 4))]
    if block.IsA("vtkRectilinearGrid"):
        return [block.GetXCoordinates(), block.GetYCoordinates(), block.GetZCoordinates()]
    if block.IsA("vtkStructuredGrid"):
        return [block.GetExtent(), block.GetPoints().GetData()]
    grid = unstructured(block)
    cells = grid.GetCells()
    return [grid.GetPoints().GetData(), cells.GetOffsetsArray(), cells.GetConnectivityArray()]


def content_digest(mesh: vtkDataObject) -> list[str]:
    """Equal for inputs that give the same run, however often their source has executed."""
    digests = []
    for block in blocks_of(mesh):
        digests.append(geometry_digest(block))
        for kind in (vtkDataObject.POINT, vtkDataObject.CELL) if block.IsA("vtkDataSet") else ():
            arrays = read_arrays(block.GetAttributes(kind), block.GetNumberOfElements(kind))
            digests.append(_digest(arrays.items()))
    return digests


def _digest(arrays: Iterable[tuple[str, np.ndarray]]) -> str:
    digest = hashlib.sha256()
    for name, values in arrays:
        digest.update(repr((name, values.dtype.str, values.shape)).encode())
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
