"""NIfTI, Analyze and MGZ volumes, and GIFTI and FreeSurfer surfaces, through nibabel. Their frame is RAS."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkImageData

from pvtumour.mesh.intake.domain import Domain
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, listed, scaled
from pvtumour.mesh.readers.world import record_frame
from savfem.errors import warn

# A fourth axis this short holds contrasts or tissue classes. A longer one is a time series.
_MOST_VOLUMES = 16


def read_volume(path: Path) -> vtkImageData:
    nibabel = library("nibabel")
    scan = nibabel.load(path, mmap=False)
    if not hasattr(scan, "affine"):
        raise Refusal("it is a CIFTI file, with no grid of voxels. Save a NIfTI volume or a GIFTI surface")
    affine, placed = scan.affine, True
    if isinstance(scan, nibabel.Nifti1Pair):
        affine, placed = _nifti_affine(scan, path)
    name = "MGH" if isinstance(scan, nibabel.MGHImage) else "NIFTI"
    volumes = _volumes(scan, path)
    arrays = {name: volumes[0]}
    if len(volumes) > 1:
        arrays |= {f"volume_{number}": volume for number, volume in enumerate(volumes, 1)}
    return as_image(path, arrays, affine[:3, :3], affine[:3, 3], "RAS" if placed else None)


def _volumes(scan: Any, path: Path) -> np.ndarray:
    """The scaled values, of shape (volumes, k, j, i, components)."""
    proxy = scan.dataobj
    *sides, count = (*scan.shape, 1, 1, 1)[:4]
    if count > _MOST_VOLUMES:
        warn(f"{path.name} is a series of {count} volumes. Only the first is read.")
        check_size(sides, 8)
        values, count = np.asarray(proxy[:, :, :, :1]), 1
    else:
        check_size(scan.shape, proxy.dtype.itemsize)
        values = np.asarray(proxy.get_unscaled())
        if values.dtype.names:  # colours
            values = np.stack([values[colour] for colour in values.dtype.names], axis=-1)
        else:
            values = scaled(values, float(proxy.slope), float(proxy.inter))
    return values.reshape(*sides, count, -1).transpose(3, 2, 1, 0, 4)


def _nifti_affine(scan: Any, path: Path) -> tuple[np.ndarray, bool]:
    """The map from indices to the world, and whether the header relates it to the patient.

    A header has up to three accounts of it: the sform, the qform, and the voxel's sides (pixdim).
    """
    header = scan.header
    sides = np.abs(header["pixdim"][1:4]).astype(float)
    sform, qform = header.get_sform(coded=True)[0], header.get_qform(coded=True)[0]
    if sform is None:
        return (np.diag([*np.where(sides > 0, sides, 1), 1]), False) if qform is None else (qform, True)

    shape = np.array((*scan.shape, 1, 1)[:3])
    lengths = np.linalg.norm(sform[:3, :3], axis=0)
    corners = np.array([(*corner, 1) for corner in product(*((0, side - 1) for side in shape))])
    gap = 0 if qform is None else np.linalg.norm(corners @ (sform - qform).T, axis=1).max()
    if not np.allclose(lengths[shape > 1], sides[shape > 1], rtol=1e-3):
        conflict = f"its sform gives voxels of {listed(lengths)}, and its pixdim {listed(sides)}"
    elif gap > 0.1 * lengths.min():
        conflict = f"its sform and its qform place the voxels up to {gap:.3g} apart"
    else:
        return sform, True
    warn(
        f"The header of {path.name} contradicts itself: {conflict}. The sform is used. "
        "Other programs may place the scan differently."
    )
    return sform, True


def read_gifti(path: Path) -> vtkDataObject:
    nibabel = library("nibabel")
    contents = nibabel.load(path)
    point_sets, triangles = (contents.get_arrays_from_intent(kind) for kind in ("pointset", "triangle"))
    if not point_sets or not triangles:
        raise Refusal("it holds values, but no surface. Name the .surf.gii file that they belong to")
    points = point_sets[0]
    # FreeSurfer leaves its own origin in the files that it converts, unless told `--to-scanner`.
    in_scanner = points.coordsys.dataspace == nibabel.nifti1.xform_codes.code["scanner"]
    centre = [0 if in_scanner else float(points.meta.get(f"VolGeomC_{axis}", 0)) for axis in "RAS"]
    point_data = {
        array.meta.get("Name") or f"array_{number}": array.data
        for number, array in enumerate(contents.darrays)
        if array not in (*point_sets, *triangles) and len(array.data) == len(points.data)
    }
    return _surface(points.data, triangles[0].data, centre, point_data)


def read_freesurfer(path: Path) -> vtkDataObject:
    """FreeSurfer measures from the centre of its scan. Adding that puts the surface on the scan."""
    read_geometry = library("nibabel.freesurfer").read_geometry
    # nibabel warns if it is asked for a description of the scan that is not there.
    if b"\ncras" not in path.read_bytes()[-4096:]:
        points, triangles = read_geometry(path)
        return _surface(points, triangles, [0, 0, 0], {})
    points, triangles, scan = read_geometry(path, read_metadata=True)
    return _surface(points, triangles, scan.get("cras", [0, 0, 0]), {})


def _surface(
    points: np.ndarray, triangles: np.ndarray, shift: list[float], point_data: dict[str, np.ndarray]
) -> vtkDataObject:
    grid = Domain(points + np.array(shift, float), triangles.astype(np.int64), point_data).to_grid()
    record_frame(grid, "RAS")
    return grid
