"""Looks at an input block by block: has its content changed, and does another rank hold it too?"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from vtkmodules.vtkCommonCore import vtkDataArray
from vtkmodules.vtkCommonDataModel import (
    vtkCompositeDataSet,
    vtkDataObject,
    vtkDataObjectTree,
    vtkDataSet,
    vtkMultiBlockDataSet,
    vtkUnstructuredGrid,
)

from pvtumour.mesh.intake.arrays import as_numpy, read_arrays
from pvtumour.settings import Settings
from pvtumour.settings.space import EVERYWHERE
from pvtumour.text import as_text


class Block(NamedTuple):
    names: list[str]  # of the blocks that it lies in, and its own. They mark boundary sets.
    data: vtkDataObject


def blocks_of(mesh: vtkDataObject | None, names: Sequence[str] = ()) -> Iterator[Block]:
    """The parts of a data set that have cells."""
    if isinstance(mesh, vtkCompositeDataSet):
        children = mesh.NewIterator()
        if isinstance(mesh, vtkDataObjectTree) and "AMR" not in mesh.GetClassName():
            children.VisitOnlyLeavesOff()
            children.TraverseSubTreeOff()
        children.InitTraversal()
        while not children.IsDoneWithTraversal():
            name = children.HasCurrentMetaData() and children.GetCurrentMetaData().Get(mesh.NAME())
            yield from blocks_of(children.GetCurrentDataObject(), [*names, as_text(name)] if name else names)
            children.GoToNextItem()
    elif mesh is not None and mesh.GetNumberOfElements(vtkDataObject.CELL) > 0:
        yield Block(list(names), mesh)


def is_meshed_whole(mesh: vtkDataObject, settings: Settings) -> bool:
    """Whether cells may be cut away or made anew, which is best decided on the whole input."""
    is_everywhere = isinstance(settings.domain, str) and settings.domain == EVERYWHERE
    is_cut = settings.domain is not None and not is_everywhere
    if is_cut or settings.cell_size is not None:
        return True
    # A scan may be a mask, or so large that it is given a cell_size.
    return mesh.IsA("vtkImageData") and (settings.domain is None or settings.steps.accuracy is not None)


def joined(blocks: Iterable[Block]) -> vtkMultiBlockDataSet:
    """One collection, in which each block lies under its names."""
    mesh = vtkMultiBlockDataSet()
    for names, data in blocks:
        parent, index = mesh, mesh.GetNumberOfBlocks()
        for name in names:
            child = vtkMultiBlockDataSet()
            parent.SetBlock(index, child)
            parent.GetMetaData(index).Set(mesh.NAME(), name)
            parent, index = child, 0
        parent.SetBlock(index, data)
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
    for names, block in blocks_of(mesh):
        digests += [*names, geometry_digest(block)]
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
