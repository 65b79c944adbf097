"""NRRD scans and 3D Slicer's segmentations, through pynrrd."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.world import LPS, MILLIMETRE, PIXEL, RAS, UNORIENTED, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import (
    as_image,
    check_size,
    completed,
    contradiction,
    listed,
    millimetres,
)
from pvtumour.mesh.tensors import ORDERS, UPPER, note_formats, turned
from pvtumour.text import decoded

_SPACES = {
    "right-anterior-superior": "ras",
    "left-anterior-superior": "las",
    "left-posterior-superior": "lps",
}
_FRAMES = {"ras": RAS, "las": RAS, "lps": LPS}


def read(path: Path, trust_header: str) -> vtkImageData:
    nrrd = library("nrrd")
    with path.open("rb") as file:
        # pynrrd would drop the letters beyond ASCII from the segments' names.
        header = nrrd.read_header(map(decoded, iter(file.readline, b"")))
        check_size(header["sizes"], 1)
        values = nrrd.read_data(header, file, str(path))
    axes, steps = _spatial_axes(header, trust_header)
    sides = [*(values.shape[axis] for axis in axes), 1][:3]
    values = np.moveaxis(values, axes, range(len(axes))).reshape(*sides, -1).transpose(2, 1, 0, 3)

    given = np.nan_to_num(header.get("space origin", header.get("axis mins", np.zeros(values.ndim))))
    origin = np.r_[given if "space origin" in header else given[axes], 0][:3]
    units = header.get("space units") or [header.get("units", [""] * 16)[axis] for axis in axes]
    has_size = bool({"space directions", "spacings"} & header.keys()) and "pixel" not in units[0]
    if "axis maxs" in header and not has_size:
        raise Refusal("it gives its extent, but no voxel size. Add `spacings` to its header")
    scale = np.array(
        [millimetres(unit) if unit.strip("?") and has_size else 1 for unit in (*units, units[0])[:3]]
    )
    space = header.get("space", "").lower().removesuffix("-time")
    space = _SPACES.get(space, space)
    if space == "las":  # no other format has this frame, so it is given as RAS
        scale[0] *= -1
    measured_along = np.sign(scale)[:, None] * _measurement_frame(header)
    is_matrix = any(re.fullmatch("3d-.*matrix", kind.lower()) for kind in header.get("kinds", ()))
    if is_matrix:
        values = _tensors(values, measured_along)
    arrays = {"ImageScalars": values, **_segments(header, values)}
    world = World(_FRAMES.get(space, UNORIENTED), MILLIMETRE if has_size else PIXEL)
    image = as_image(path, arrays, scale[:, None] * steps, scale * origin, world)
    if values.shape[-1] in (6, 9) and not is_matrix and len(arrays) == 1:
        note_formats(image, ["itk"] if "vector" in header.get("kinds", ()) else list(ORDERS), measured_along)
    return image


def _measurement_frame(header: dict[str, Any]) -> np.ndarray:
    """Its columns are the axes along which components are given. By default they are the space's."""
    vectors = np.asarray(header.get("measurement frame", ()), float)
    return vectors[:3, :3].T if len(vectors) >= 3 and np.isfinite(vectors).all() else np.eye(3)


def _tensors(values: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Matrices as VTK holds them. A masked kind has a confidence from 0 to 1 before each."""
    rows = values.reshape(-1, values.shape[-1])
    if rows.shape[1] in (7, 10):
        rows = np.where(rows[:, :1] >= 0.5, rows[:, 1:], 0)
    return turned(rows, axes, UPPER).reshape(*values.shape[:3], -1)


def _spatial_axes(header: dict[str, Any], trusted: str) -> tuple[list[int], np.ndarray]:
    """Which axes run through space, and their steps (3, 3). The others hold components or layers."""
    count = header["dimension"]
    spacings = np.asarray(header.get("spacings", [np.nan] * count))
    if "space directions" in header:
        rows = header["space directions"]
        axes = [axis for axis, row in enumerate(rows) if row is not None and not np.isnan(row).any()]
        steps = np.array([rows[axis][:3] for axis in axes], float).T
    else:
        kinds = header.get("kinds", ["list"] * (count - 3) + ["domain"] * min(count, 3))
        axes = [axis for axis, kind in enumerate(kinds) if kind in ("domain", "space", "???", "none")]
        steps = np.diag(np.nan_to_num(spacings[axes], nan=1))
    if len(axes) not in (2, 3):
        raise Refusal(f"it has {len(axes)} axes in space, and a scan has 2 or 3. Save one volume of it")
    lengths, stated = np.linalg.norm(steps, axis=0), np.abs(spacings[axes])
    if (np.abs(lengths - stated) > 1e-3 * lengths).any():
        if trusted not in ("sform", "pixdim"):
            conflict = f"its space directions (the sform) give voxels of {listed(lengths)}"
            conflict += f", and its spacings (pixdim) {listed(stated)}"
            raise contradiction(conflict, ["sform", "pixdim"])
        if trusted == "pixdim":
            steps = steps * np.nan_to_num(stated / lengths, nan=1)
    return axes, completed(steps)


def _segments(header: dict[str, Any], layers: np.ndarray) -> dict[str, np.ndarray]:
    """A 0/1 array for each of Slicer's segments. Segments that share a name are joined."""
    segments: dict[str, np.ndarray] = {}
    for key, name in header.items():
        if match := re.fullmatch(r"Segment(\d+)_Name", key):
            label = header.get(f"Segment{match[1]}_LabelValue")
            # Before Slicer 4.11, each segment had a layer to itself and no label.
            usual_layer = match[1] if label is None else "0"
            layer = layers[..., int(header.get(f"Segment{match[1]}_Layer") or usual_layer)]
            inside = layer != 0 if label is None else np.rint(layer) == int(label)
            name = name or f"Segment{match[1]}"
            segments[name] = inside | segments.get(name, False)
    return segments
