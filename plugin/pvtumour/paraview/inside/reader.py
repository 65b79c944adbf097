"""The reader that File > Open offers for scans, and for the meshes that ParaView lacks or misreads."""

import os
import warnings
from pathlib import Path

from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
from vtkmodules.vtkCommonCore import vtkInformation, vtkInformationVector
from vtkmodules.vtkCommonDataModel import VTK_3D_EXTENT, vtkDataObject, vtkImageData, vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

from pvtumour.algorithms.base import Inputs
from pvtumour.mesh.readers import formats, read_mesh
from pvtumour.mesh.readers.meshes import xdmf
from pvtumour.paraview.inside.messages import show_error, show_warning
from savfem.errors import SimulationWarning

DESCRIPTION = "Scans and meshes for Tumour Growth"
EXTENSIONS = " ".join(extension[1:] for extension in formats.beyond_vtk())
FILE_NAME_XML = """
<StringVectorProperty name="FileName" command="SetFileName" number_of_elements="1" panel_visibility="never">
  <FileListDomain name="files"/>
  <Documentation>A scan, a mesh, or any one slice of a DICOM series.</Documentation>
</StringVectorProperty>"""


class Reader(VTKPythonAlgorithmBase):
    """Gives what `read_mesh` gives: a scan as an image in its world frame, and a mesh with its sets."""

    def __init__(self) -> None:
        super().__init__(nInputPorts=0, nOutputPorts=1, outputType="vtkDataObject")
        self._name = ""
        self._data: vtkDataObject = vtkUnstructuredGrid()
        self._read_from: tuple[str, int, int] | None = None

    def SetFileName(self, name: str | None) -> None:
        if (name or "") != self._name:
            self._name = name or ""
            self.Modified()

    def CanReadFile(self, name: str) -> int:
        """A script gets the first reader that says yes, and ParaView's own for XDMF give every time."""
        path = Path(name)
        return int(path.suffix.lower() not in (".xdmf", ".xmf") or (path.is_file() and xdmf.has_tags(path)))

    def RequestDataObject(
        self, request: vtkInformation, inputs: Inputs, outputs: vtkInformationVector
    ) -> int:
        # Only the file's contents tell the type of the output, so it is read in this first pass.
        self._read_if_changed()
        port = outputs.GetInformationObject(0)
        output = vtkDataObject.GetData(port)
        if output is None or output.GetClassName() != self._data.GetClassName():
            port.Set(vtkDataObject.DATA_OBJECT(), self._data.NewInstance())
        return 1

    def RequestInformation(
        self, request: vtkInformation, inputs: Inputs, outputs: vtkInformationVector
    ) -> int:
        port, data = outputs.GetInformationObject(0), self._data
        port.Remove(Pipeline.WHOLE_EXTENT())
        if data.GetExtentType() == VTK_3D_EXTENT:
            port.Set(Pipeline.WHOLE_EXTENT(), data.GetExtent(), 6)
        if isinstance(data, vtkImageData):
            port.Set(vtkDataObject.ORIGIN(), data.GetOrigin(), 3)
            port.Set(vtkDataObject.SPACING(), data.GetSpacing(), 3)
            port.Set(vtkDataObject.DIRECTION(), data.GetDirectionMatrix().GetData(), 9)
        return 1

    def RequestData(self, request: vtkInformation, inputs: Inputs, outputs: vtkInformationVector) -> int:
        vtkDataObject.GetData(outputs).ShallowCopy(self._data)
        return 1

    def _read_if_changed(self) -> None:
        path = Path(self._name).expanduser()
        status = path.stat() if os.path.exists(path) else None
        state = (self._name, status.st_mtime_ns, status.st_size) if status else (self._name, 0, 0)
        if not self._name or state == self._read_from:
            return
        self._read_from, self._data = state, vtkUnstructuredGrid()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SimulationWarning)
            try:
                self._data = read_mesh(path)
            except ValueError as error:
                show_error(str(error))
        for warning in caught:
            if issubclass(warning.category, SimulationWarning):
                show_warning(str(warning.message))
