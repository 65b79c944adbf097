"""MetaImage scans, through SimpleITK. Their frame is LPS."""

import re
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.world import LPS, MILLIMETRE, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, completed, millimetres
from pvtumour.mesh.tensors import note_formats


def read(path: Path) -> vtkImageData:
    itk = library("SimpleITK")
    reader = itk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    count, size = reader.GetDimension(), reader.GetSize()
    if count not in (2, 3):
        raise Refusal(f"it has {count} axes, and a scan has 2 or 3. Save one volume of it")
    check_size(size, reader.GetNumberOfComponents())
    scan = reader.Execute()
    values = itk.GetArrayViewFromImage(scan).reshape(*(*size, 1)[2::-1], -1)
    steps = np.reshape(scan.GetDirection(), (count, count)) * scan.GetSpacing()
    origin = np.array((*scan.GetOrigin(), 0)[:3])
    with path.open("rb") as file:  # ITK ignores it
        if unit := re.search(rb"DistanceUnits\s*=\s*([a-z]+)", file.read(4096)):
            steps, origin = (millimetres(unit[1].decode()) * each for each in (steps, origin))
    image = as_image(path, {"MetaImage": values}, completed(steps), origin, World(LPS, MILLIMETRE))
    if values.shape[-1] in (6, 9):
        note_formats(image, ["itk"], np.eye(3))
    return image
