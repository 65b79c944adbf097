"""The patient's frame in which a scan's coordinates are given.

In RAS, x points to the patient's right, y to the front and z to the head. In LPS, x and y are reversed.
"""

from typing import Literal

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet, vtkDataObject, vtkImageData, vtkPointSet

from pvtumour.mesh.intake.arrays import as_numpy, write_arrays

Frame = Literal["RAS", "LPS"]
_FRAMES: tuple[Frame, ...] = ("RAS", "LPS")
_ARRAY = "world_frame"
_HALF_TURN = np.array([-1, -1, 1], np.int8)


def world_frame(dataset: vtkDataObject) -> Frame | None:
    """The frame that the data set's file named, if it named one."""
    array = dataset.GetFieldData().GetAbstractArray(_ARRAY)
    named = [] if array is None else as_numpy(array).tolist()
    return next((frame for frame in _FRAMES if frame in named), None)


def record_frame(dataset: vtkDataObject, frame: Frame | None) -> None:
    """Note the frame in the field data, which ParaView's filters pass on."""
    if frame:
        write_arrays(dataset.GetFieldData(), {_ARRAY: np.array([frame])})


def in_frame(dataset: vtkDataObject, frame: Frame | None) -> vtkDataObject:
    """The data set with its coordinates in `frame`, or itself if either frame is unknown.

    The input is not changed. The result shares its point and cell arrays, so vectors are not turned.
    """
    if frame is None or world_frame(dataset) in (None, frame):
        return dataset
    turned = _half_turned(dataset)
    record_frame(turned, frame)
    return turned


def _half_turned(dataset: vtkDataObject) -> vtkDataObject:
    turned = dataset.NewInstance()
    turned.ShallowCopy(dataset)
    if isinstance(dataset, vtkImageData):
        direction = np.reshape(dataset.GetDirectionMatrix().GetData(), (3, 3))
        # A shallow copy may share its matrix with the original.
        turned.SetDirectionMatrix(dataset.GetDirectionMatrix().NewInstance())
        turned.SetDirectionMatrix(*(_HALF_TURN[:, None] * direction).ravel())
        turned.SetOrigin(*(_HALF_TURN * dataset.GetOrigin()))
    elif isinstance(dataset, vtkPointSet):
        if dataset.GetNumberOfPoints():
            points = vtkPoints()
            points.SetData(numpy_to_vtk(_HALF_TURN * as_numpy(dataset.GetPoints().GetData()), deep=True))
            turned.SetPoints(points)
    elif isinstance(dataset, vtkCompositeDataSet):
        leaf = dataset.NewIterator()
        leaf.InitTraversal()
        while not leaf.IsDoneWithTraversal():
            turned.SetDataSet(leaf, _half_turned(leaf.GetCurrentDataObject()))
            leaf.GoToNextItem()
    else:
        raise ValueError(
            f"Cannot convert a {dataset.GetClassName()} between the frames RAS and LPS. "
            "Make it an unstructured grid first."
        )
    return turned
