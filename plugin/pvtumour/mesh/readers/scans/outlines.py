"""DICOM segmentations (SEG) and structure sets (RTSTRUCT), through pydicom, as a mask for each name."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.arrays import as_numpy, vtk_points
from pvtumour.mesh.intake.world import LPS, MILLIMETRE, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.dicom import UNEVEN, find, pixels_of, slices_of
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, completed

_SAME_PLANE = 0.02  # mm: coordinates are stored as short decimals
# A structure set has no grid. Its smallest structure gets so many pixels across, unless all would need more.
_FEWEST_PIXELS, _MOST_PIXELS = 32, 512
_REMEDY = "Open it with its scan in 3D Slicer, and save it as .seg.nrrd"


def read(path: Path) -> vtkImageData:
    header = library("pydicom").dcmread(path, stop_before_pixels=True, force=True)
    masks, steps, origin = _segments(path, header) if header.Modality == "SEG" else _structures(header)
    return as_image(path, masks, steps, origin, World(LPS, MILLIMETRE))


def _segments(path: Path, header: Any) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each frame is one segment in one plane or, in a label map, all of them. Empty frames are left out."""
    frames = slices_of(path, header)
    steps = completed(frames[0].steps)
    places = np.linalg.solve(steps, np.transpose([each.position - frames[0].position for each in frames]))
    if np.abs(places[:2]).max() > 0.5:
        raise Refusal(f"its frames do not lie straight above each other, as with a tilted gantry. {_REMEDY}")
    stated = find(header, 0, "PixelMeasuresSequence", "SpacingBetweenSlices")
    planes, distance = _planes(places[2], frames[0].thickness, is_stated=bool(stated))
    steps[:, 2] *= distance

    names = {each.SegmentNumber: _name(each, "SegmentLabel", "Segment") for each in header.SegmentSequence}
    names.pop(0, None)  # a label map's background
    shape = planes.max() + 2, header.Rows, header.Columns
    is_fraction = header.get("SegmentationType") == "FRACTIONAL"
    check_size((*shape, len(names)), 4 if is_fraction else 1)
    masks = {name: np.zeros(shape, np.float32 if is_fraction else np.uint8) for name in names.values()}
    for frame, values in enumerate(pixels_of(path, header)[..., 0]):
        number = find(header, frame, "SegmentIdentificationSequence", "ReferencedSegmentNumber")
        if number is None:
            found = {name: values == label for label, name in names.items()}
        else:
            found = {names[number]: values / header.MaximumFractionalValue if is_fraction else values > 0}
        for name, inside in found.items():
            masks[name][planes[frame]] = np.maximum(masks[name][planes[frame]], inside)
    return masks, steps, frames[0].position - planes[0] * steps[:, 2]


def _structures(header: Any) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """A contour stands for a slab as thick as the planes are apart. One within another is a hole."""
    names = {each.ROINumber: _name(each, "ROIName", "ROI") for each in header.StructureSetROISequence}
    numbers, contours = [], []
    for region in header.ROIContourSequence:
        for contour in region.get("ContourSequence", []):
            if contour.ContourGeometricType.startswith("CLOSED") and len(contour.ContourData) >= 9:
                numbers.append(region.ReferencedROINumber)
                contours.append(np.array(contour.ContourData, float).reshape(-1, 3))
    if not contours:
        raise Refusal("it is a structure set with no closed contours")
    axes = _axes(contours)
    contours = [points @ axes for points in contours]
    if max(np.ptp(points[:, 2]) for points in contours) > 10 * _SAME_PLANE:
        raise Refusal(f"its contours do not lie in parallel planes. {_REMEDY}")
    heights = np.array([points[:, 2].mean() for points in contours])
    planes, distance = _planes(heights, None, is_stated=False)

    outlines: dict[int, list[tuple[int, np.ndarray]]] = defaultdict(list)
    for number, plane, points in zip(numbers, planes, contours, strict=True):
        outlines[number].append((plane, points[:, :2]))
    regions = [np.vstack([points for _, points in listed]) for listed in outlines.values()]
    low, high = np.vstack(regions).min(axis=0), np.vstack(regions).max(axis=0)
    narrowest = min(np.ptp(points, axis=0).min() for points in regions)
    side = 2 ** np.floor(np.log2(max(narrowest / _FEWEST_PIXELS, 2 * (high - low).max() / _MOST_PIXELS)))
    corner = (np.floor(low / side) - 0.5) * side
    columns, rows = np.ceil((high - corner) / side).astype(int) + 2
    shape = planes.max() + 2, rows, columns
    check_size((*shape, len(outlines)), 1)

    masks: dict[str, np.ndarray] = {}
    for number, listed in outlines.items():
        mask = np.zeros(shape, bool)
        for plane, points in listed:
            mask[plane] ^= _filled((points - corner) / side, rows, columns)
        masks[names[number]] = mask | masks.get(names[number], False)
    return masks, axes * [side, side, distance], axes @ [*corner, heights.min() - distance]


def _name(item: Any, keyword: str, kind: str) -> str:
    return str(item.get(keyword) or f"{kind}{item.get(kind + 'Number')}")


def _planes(heights: np.ndarray, thickness: float | None, is_stated: bool) -> tuple[np.ndarray, float]:
    """The number of each height's plane, from 1, and the distance between planes. Some may be unused."""
    gaps = np.diff(np.sort(heights))
    gaps = gaps[gaps > _SAME_PLANE]
    distance = thickness if is_stated or not len(gaps) else gaps.min()
    if not distance:
        raise Refusal(f"all its contours lie in one plane, so their thickness is unknown. {_REMEDY}")
    if count := np.rint(gaps / distance).sum():  # the whole span is known better than one gap
        distance = np.ptp(heights) / count
    numbers = (heights - heights.min()) / distance
    if np.abs(numbers - np.rint(numbers)).max() > UNEVEN:
        raise Refusal(f"its planes are unevenly spaced. {_REMEDY}")
    return 1 + np.rint(numbers).astype(int), distance


def _axes(contours: list[np.ndarray]) -> np.ndarray:
    """(3, 3): as columns, two directions in the plane of the largest contour, and its normal."""
    normal = max((np.cross(p, np.roll(p, -1, axis=0)).sum(axis=0) for p in contours), key=np.linalg.norm)
    nearest = np.abs(normal).argmax()
    normal = normal / np.linalg.norm(normal) * np.sign(normal[nearest])
    second = np.cross(normal, np.eye(3)[(nearest + 1) % 3])
    second /= np.linalg.norm(second)
    return np.column_stack([np.cross(second, normal), second, normal])


def _filled(corners: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """(rows, columns): the pixels whose centres lie in a polygon. Its corners are in pixels, as (x, y)."""
    from vtkmodules.vtkImagingStencil import vtkImageStencilToImage, vtkLassoStencilSource

    lasso, image = vtkLassoStencilSource(), vtkImageStencilToImage()
    lasso.SetPoints(vtk_points(np.pad(corners, [(0, 0), (0, 1)])))
    lasso.SetOutputWholeExtent(0, columns - 1, 0, rows - 1, 0, 0)
    image.SetInputConnection(lasso.GetOutputPort())
    image.Update()
    return as_numpy(image.GetOutput().GetPointData().GetScalars()).reshape(rows, columns) > 0
