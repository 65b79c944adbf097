"""A DICOM series, from its folder or any of its files, through pydicom. Its frame is LPS."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.world import LPS, MILLIMETRE, UNORIENTED, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, completed, scaled
from savfem.errors import warn

EXTENSIONS = (".dcm", ".dicom", ".ima")
OUTLINES = "SEG", "RTSTRUCT"
_GRAY = {"GY": 1.0, "CGY": 0.01}
# Positions are stored as short decimals. Slices may be this share of their distance out of line.
UNEVEN = 0.05


class Slice(NamedTuple):
    file: Path
    frame: int
    position: np.ndarray
    steps: np.ndarray  # (3, 2): along a row, and down a column
    thickness: float
    slope: float
    intercept: float


def is_dicom(path: Path) -> bool:
    """Scanners seldom give their files an extension."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def read(path: Path, headers: dict[Path, Any]) -> vtkImageData:
    """The scan that these files of a `series` make up."""
    first = next(iter(headers.values()))
    if "MOSAIC" in first.get("ImageType", ()):
        raise Refusal("it is a Siemens mosaic, with its slices as tiles. Convert it with `dcm2niix FOLDER`")
    slices = [each for file, header in headers.items() for each in slices_of(file, header)]
    placed = find(first, 0, "PlanePositionSequence", "ImagePositionPatient") is not None
    if not placed:
        warn(f"{path.name} does not say where its slices lie. They are stacked by their numbers.")
        slices.sort(key=lambda each: int(headers[each.file].get("InstanceNumber") or 0))
        up = completed(slices[0].steps)[:, 2] * slices[0].thickness
        slices = [each._replace(position=number * up) for number, each in enumerate(slices)]
    slices, steps = _stacked(slices)
    if len(slices) == 1:
        warn(f"Only one slice was read: {path.name} has no others of its series beside it.")

    check_size((first.Columns, first.Rows, len(slices)), 4)
    pixels = {file: pixels_of(file, header) for file, header in headers.items()}
    values = np.stack([scaled(pixels[each.file][each.frame], each.slope, each.intercept) for each in slices])
    world = World(LPS if placed else UNORIENTED, MILLIMETRE)
    return as_image(path, {"DICOMImage": values}, steps, slices[0].position, world)


def series(path: Path) -> dict[Path, Any]:
    """The headers of the files that make up the scan."""
    pydicom = library("pydicom")

    def header_of(file: Path) -> Any:
        return pydicom.dcmread(file, stop_before_pixels=True, force=True)

    if path.is_file():
        named = header_of(path)
        _check_image(named)
        is_whole = int(named.get("NumberOfFrames") or 1) > 1 and "ConcatenationUID" not in named
        if is_whole or not _is_image(named):
            return {path: named}
    headers = {file: header_of(file) for file in files_in(path if path.is_dir() else path.parent)}
    if path.is_file():
        headers[path] = named
    images = {file: header for file, header in headers.items() if _is_image(header)}
    if not images and len(headers) == 1:
        return series(*headers)
    if not images:
        raise Refusal(
            "it is a folder with no DICOM slices. Name the file, or the slices' folder, in it. Join a stack "
            "of TIFF files with `tiffcp *.tif stack.tif`, or with ImageJ's File > Import > Image Sequence"
        )
    stacks = {file: _stack_of(header) for file, header in images.items()}
    if path.is_dir() and len(counts := Counter(stacks.values())) > 1:
        examples = {stack: file for file, stack in reversed(stacks.items())}
        found = "; ".join(
            f"{images[examples[stack]].get('SeriesDescription') or 'unnamed'}, {count} files, such as "
            f"{examples[stack].name}"
            for stack, count in counts.most_common(8)
        )
        raise Refusal(f"it holds {len(counts)} DICOM series ({found}). Name a file of the one that you want")
    wanted = stacks[path if path.is_file() else next(iter(stacks))]
    # A slice that was copied twice is still one slice.
    unique = {images[f].get("SOPInstanceUID") or f: f for f, stack in stacks.items() if stack == wanted}
    if len(unique) < (total := images[next(iter(unique.values()))].get("InConcatenationTotalNumber") or 0):
        raise Refusal(f"it is a concatenation of {total} files. Put the other files beside it")
    return {file: images[file] for file in unique.values()}


def files_in(folder: Path) -> list[Path]:
    files = (file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.startswith("."))
    return [file for file in files if file.suffix.lower() in EXTENSIONS or is_dicom(file)]


def _is_image(header: Any) -> bool:
    return "Rows" in header and header.get("Modality") not in OUTLINES


def _check_image(header: Any) -> None:
    if "DirectoryRecordSequence" in header:
        raise Refusal("it is the index of a DICOM disc. Name the folder that holds the slices")
    if "Rows" not in header and header.get("Modality") not in OUTLINES:
        raise ValueError("it holds no DICOM image")


def _stack_of(header: Any) -> tuple[Any, ...]:
    """What the slices of one volume have in common. A series may also hold a scout view, or more echoes."""
    orientation = tuple(np.round(np.array(header.get("ImageOrientationPatient") or [], float), 2))
    identity = header.get("SeriesInstanceUID"), header.get("ConcatenationUID"), str(header.get("EchoNumbers"))
    return *identity, header.Rows, *orientation


def find(header: Any, frame: int, group: str, keyword: str, default: Any = None) -> Any:
    """A value for one frame. Files of many frames keep it in a group, for each frame or for all."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
    places = [*(item for each in groups for item in each.get(group, [])), header]
    places += header.get("DetectorInformationSequence", [])[:1]  # nuclear medicine's place for the geometry
    return next((place.get(keyword) for place in places if place.get(keyword) not in (None, "")), default)


def slices_of(file: Path, header: Any) -> list[Slice]:
    """One for each frame of a file."""
    slices = []
    offsets = header.get("GridFrameOffsetVector") or header.get("SliceLocationVector")
    offsets = np.ravel(offsets or []).astype(float)
    for frame in range(int(header.get("NumberOfFrames") or 1)):
        axes = find(header, frame, "PlaneOrientationSequence", "ImageOrientationPatient", (1, 0, 0, 0, 1, 0))
        steps = np.array(axes, float).reshape(2, 3).T * _pixel_sides(header, frame)[::-1]
        distance = find(header, frame, "PixelMeasuresSequence", "SpacingBetweenSlices")
        distance = float(distance or find(header, frame, "PixelMeasuresSequence", "SliceThickness") or 0)
        position = np.array(find(header, frame, "PlanePositionSequence", "ImagePositionPatient", [0] * 3))
        if "PerFrameFunctionalGroupsSequence" not in header:  # the position is then the first frame's
            if frame and not (len(offsets) or distance):
                raise Refusal(
                    "it gives no distance between its frames. Set one in 3D Slicer, and save a .nrrd"
                )
            offset = offsets[frame] - offsets[0] if len(offsets) else frame * distance
            position = position + offset * completed(steps)[:, 2]
        slices.append(Slice(file, frame, position, steps, abs(distance) or 1.0, *_rescaling(header, frame)))
    return slices


def _pixel_sides(header: Any, frame: int) -> np.ndarray:
    """The distances between rows and between columns, in the patient."""
    if sides := find(header, frame, "PixelMeasuresSequence", "PixelSpacing"):
        return np.array(sides, float)
    if sides := header.get("ImagerPixelSpacing") or header.get("NominalScannedPixelSpacing"):
        return np.array(sides, float) / float(header.get("EstimatedRadiographicMagnificationFactor") or 1)
    raise Refusal("it gives no pixel size (PixelSpacing). Set one in 3D Slicer, and save it as .nrrd")


def _rescaling(header: Any, frame: int) -> tuple[float, float]:
    """The slope and the intercept that give the true values, which for a dose are in gray."""
    if header.get("Modality") == "RTDOSE":
        if (unit := str(header.get("DoseUnits")).upper()) not in _GRAY:
            raise Refusal(f"its DoseUnits are {unit}, not gray. Export it as an absolute dose")
        return float(header.get("DoseGridScaling") or 1) * _GRAY[unit], 0.0
    group = "PixelValueTransformationSequence"
    slope = find(header, frame, group, "RescaleSlope", 1)
    intercept = find(header, frame, group, "RescaleIntercept", 0)
    return float(slope), float(intercept)


def _stacked(slices: list[Slice]) -> tuple[list[Slice], np.ndarray]:
    """The slices in their order in space, and the steps (3, 3) between voxels."""
    steps = completed(slices[0].steps)
    if len(slices) == 1:
        return slices, steps * [1, 1, slices[0].thickness]
    if not np.allclose([each.steps for each in slices], steps[:, :2], atol=1e-3 * abs(steps[:, :2]).max()):
        raise Refusal("its slices differ in pixel size or direction. Resample the series in 3D Slicer")
    slices = sorted(slices, key=lambda each: each.position @ steps[:, 2])
    positions = np.array([each.position for each in slices])
    gaps = np.diff(positions @ steps[:, 2])
    if gaps.min() <= 1e-3 * gaps.max():
        raise Refusal(
            "several of its slices lie in one place, as in a series over time. "
            "Put one volume's files in a folder of their own, or convert the series with dcm2niix"
        )
    steps[:, 2] = (positions[-1] - positions[0]) / (len(slices) - 1)
    even = positions[0] + np.outer(range(len(slices)), steps[:, 2])
    if np.linalg.norm(positions - even, axis=1).max() > UNEVEN * gaps.mean():
        raise Refusal(
            f"its slices are unevenly spaced, from {gaps.min():.4g} to {gaps.max():.4g} mm apart, with the "
            f"widest gap after {slices[gaps.argmax()].file.name}. Add the missing files, or resample the "
            "series in 3D Slicer"
        )
    return slices, steps


def pixels_of(file: Path, header: Any) -> np.ndarray:
    """The stored values, of shape (frames, rows, columns, samples)."""
    dataset = library("pydicom").dcmread(file, force=True)
    dataset.file_meta.setdefault("TransferSyntaxUID", library("pydicom.uid").ImplicitVRLittleEndian)
    try:
        values = dataset.pixel_array
    except Exception as error:
        if "PixelData" not in dataset or not dataset.file_meta.TransferSyntaxUID.is_compressed:
            raise ValueError(f"{file.name}: {error}") from error
        # pydicom has no decoder of its own for the lossless JPEG that hospitals' archives use.
        itk = library("SimpleITK")
        first = slices_of(file, header)[0]
        rescaled = itk.GetArrayFromImage(itk.ReadImage(str(file), imageIO="GDCMImageIO"))
        values = np.rint((rescaled - first.intercept) / first.slope).astype(np.int32)
    return values.reshape(-1, header.Rows, header.Columns, header.get("SamplesPerPixel", 1))
