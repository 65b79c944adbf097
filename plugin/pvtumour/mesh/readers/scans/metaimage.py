"""MetaImage scans, through SimpleITK. Their frame is LPS."""

from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.world import LPS, MILLIMETRE, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, completed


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
    origin = (*scan.GetOrigin(), 0)[:3]
    return as_image(path, {"MetaImage": values}, completed(steps), origin, World(LPS, MILLIMETRE))
