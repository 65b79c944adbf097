"""DICOM segmentations (SEG) and structure sets (RTSTRUCT), through pydicom, as a mask for each name."""

from functools import reduce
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
_THICKEST = 10.5  # mm: contours that are further apart are of separate lesions
# A structure set has no grid. Its smallest structure gets so many pixels across, unless all would need more.
_FEWEST_PIXELS, _MOST_PIXELS = 32, 512
_REMEDY = "Open it with its scan in 3D Slicer, and save it as .seg.nrrd"


def read(path: Path) -> vtkImageData:
    header = library("pydicom").dcmread(path, stop_before_pixels=True, force=True)
    masks, steps, origin = _segments(path, header) if header.Modality == "SEG" else _structures(header)
    arrays = {"DICOMImage": reduce(np.maximum, masks.values()), **masks}
    return as_image(path, arrays, steps, origin, World(LPS, MILLIMETRE))


def _segments(path: Path, header: Any) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Each frame is one segment in one plane or, in a label map, all of them. Empty frames are left out."""
    frames = slices_of(path, header)
    steps = completed(frames[0].steps)
    places = np.linalg.solve(steps, np.transpose([each.position - frames[0].position for each in frames]))
    if np.abs(places[:2]).max() > 0.5:
        raise Refusal(f"its frames do not lie straight above each other, as with a tilted gantry. {_REMEDY}")
    distance, gaps = frames[0].thickness, _gaps(places[2])
    is_stated = find(header, 0, "PixelMeasuresSequence", "SpacingBetweenSlices")
    if not is_stated and len(gaps) and gaps.min() < 1.9 * distance:  # otherwise no two frames are neighbours
        distance = gaps.min()
    planes, distance = _planes(places[2], distance)
    planes += 1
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
    """A contour stands for a slab as thick as its structure's planes are apart, or for a hole."""
    regions = _contours(header)
    axes = _axes([points for contours in regions.values() for points in contours])
    regions = {number: [points @ axes for points in contours] for number, contours in regions.items()}
    everything = [points for contours in regions.values() for points in contours]
    if max(np.ptp(points[:, 2]) for points in everything) > 10 * _SAME_PLANE:
        raise Refusal(f"its contours do not lie in parallel planes. {_REMEDY}")
    spacings = {number: _spacing(contours) for number, contours in regions.items()}
    if min(spacings.values()) == np.inf:
        raise Refusal(f"each of its outlines lies in one plane, so their thickness is unknown. {_REMEDY}")
    heights = np.array([points[:, 2].mean() for points in everything])
    _, distance = _planes(heights, min(spacings.values()))
    # Some may be drawn on every other slice. Two contours alone are more likely two lesions.
    is_sparse = {n: spacings[n] < np.inf and len(regions[n]) > 2 for n in regions}
    slices = {n: round(spacings[n] / distance) if is_sparse[n] else 1 for n in regions}
    depth = distance if max(slices.values()) == 1 else distance / 2

    clouds = [np.vstack(contours)[:, :2] for contours in regions.values() if contours]
    low, high = np.vstack(clouds).min(axis=0), np.vstack(clouds).max(axis=0)
    narrowest = min(np.ptp(points, axis=0).min() for points in clouds)
    side = 2 ** np.floor(np.log2(max(narrowest / _FEWEST_PIXELS, 2 * (high - low).max() / _MOST_PIXELS)))
    corner = (np.floor(low / side) - 0.5) * side
    columns, rows = np.ceil((high - corner) / side).astype(int) + 2
    margin = max(slices.values()) * distance / 2 + depth / 2
    levels = np.arange(heights.min() - margin, heights.max() + margin + depth / 2, depth)
    check_size((len(levels), rows, columns, len(regions)), 1)

    names = {each.ROINumber: _name(each, "ROIName", "ROI") for each in header.StructureSetROISequence}
    masks: dict[str, np.ndarray] = {}
    for number, contours in regions.items():
        mask = np.zeros((len(levels), rows, columns), bool)
        for points in contours:
            slab = np.abs(levels - points[:, 2].mean()) < slices[number] * distance / 2
            mask[slab] ^= _filled((points[:, :2] - corner) / side, rows, columns)
        masks[names[number]] = mask | masks.get(names[number], False)
    return masks, axes * [side, side, depth], axes @ [*corner, levels[0]]


def _contours(header: Any) -> dict[int, list[np.ndarray]]:
    """Each structure's, as points (N, 3). One that is yet to be drawn has none, and a marker is left out."""
    regions: dict[int, list[np.ndarray]] = {each.ROINumber: [] for each in header.StructureSetROISequence}
    for region in header.ROIContourSequence:
        drawn = region.get("ContourSequence", [])
        closed = [each.ContourData for each in drawn if each.ContourGeometricType.startswith("CLOSED")]
        regions[region.ReferencedROINumber] = [np.array(each, float).reshape(-1, 3) for each in closed]
        if drawn and not closed:
            del regions[region.ReferencedROINumber]
    if not any(regions.values()):
        raise Refusal("it is a structure set with no closed contours")
    return regions


def _spacing(contours: list[np.ndarray]) -> float:
    """The least distance between two contours of which one lies above the other, or ∞."""
    low = np.array([points.min(axis=0) for points in contours]).reshape(-1, 1, 3)
    high = np.array([points.max(axis=0) for points in contours]).reshape(1, -1, 3)
    reaches = (low < high)[..., :2].all(axis=2)
    heights = np.array([points[:, 2].mean() for points in contours])
    distances = np.abs(heights[:, None] - heights)
    are_neighbours = reaches & reaches.T & (distances > _SAME_PLANE) & (distances < _THICKEST)
    return distances[are_neighbours].min(initial=np.inf)


def _name(item: Any, keyword: str, kind: str) -> str:
    return str(item.get(keyword) or f"{kind}{item.get(kind + 'Number')}")


def _gaps(heights: np.ndarray) -> np.ndarray:
    gaps = np.diff(np.sort(heights))
    return gaps[gaps > _SAME_PLANE]


def _planes(heights: np.ndarray, distance: float) -> tuple[np.ndarray, float]:
    """The number of each height's plane, and a better value of their distance. Some planes may be unused."""
    gaps = _gaps(heights) / distance
    if len(gaps) and np.allclose(gaps, np.rint(gaps), rtol=0.01):
        distance = np.ptp(heights) / np.rint(gaps).sum()
    numbers = (heights - heights.min()) / distance
    if np.abs(numbers - np.rint(numbers)).max() > UNEVEN:
        raise Refusal(f"its planes are unevenly spaced. {_REMEDY}")
    return np.rint(numbers).astype(int), distance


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
