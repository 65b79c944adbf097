"""From arrays of voxels and their place in the world to a VTK image."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.arrays import write_arrays
from pvtumour.mesh.intake.world import World
from pvtumour.mesh.readers.problems import Refusal
from pvtumour.text import without_markup
from savfem.errors import warn
from savfem.memory import memory_limit

# Units of length, as headers spell them.
_MILLIMETRES = {
    "m|met(er|re)s?": 1e3,
    "in|inch(es)?": 25.4,
    "cm|centimet(er|re)s?": 10.0,
    "mm|millimet(er|re)s?": 1.0,
    r"(u|µ|μ|\\u00b5)m|microns?|micromet(er|re)s?": 1e-3,
    "nm|nanomet(er|re)s?": 1e-6,
    "å|angstroms?": 1e-7,
    "pm": 1e-9,
}
_NEARLY_WHOLE = 1e-3


def as_image(
    path: Path,
    arrays: Mapping[str, np.ndarray],
    steps: np.ndarray,
    origin: Sequence[float] | np.ndarray,
    world: World,
) -> vtkImageData:
    """An image with a point at each voxel's centre. The first array is its active scalars.

    Parameters
    ----------
    arrays
        Each of shape (k, j, i) or (k, j, i, components).
    steps : (3, 3)
        The columns are the moves in the world from a voxel to the next in i, j and k. If they are not at
        right angles, as with a tilted gantry, neither are the columns of the image's direction matrix.
    origin
        The centre of the first voxel.
    """
    spacing = np.linalg.norm(steps, axis=0)
    if not np.isfinite([*spacing, *origin]).all() or abs(np.linalg.det(steps)) <= 1e-6 * spacing.prod():
        raise Refusal(
            f"its header gives the voxels no volume or no place (sides {listed(spacing)}, origin "
            f"{listed(origin)}). Repair the header"
        )
    image = vtkImageData()
    image.SetDimensions(next(iter(arrays.values())).shape[2::-1])
    image.SetOrigin(*map(float, origin))
    image.SetSpacing(*spacing)
    image.SetDirectionMatrix(*(steps / spacing).ravel())
    for name, values in arrays.items():
        rows = _real_numbers(values, path).reshape(image.GetNumberOfPoints(), -1)
        write_arrays(image.GetPointData(), {without_markup(name): rows})
    image.GetPointData().SetActiveScalars(image.GetPointData().GetArrayName(0))
    world.record_in(image)
    return image


def completed(steps: np.ndarray) -> np.ndarray:
    """The steps (3, 3) of a flat image that gives only two, each in 2 or 3 coordinates."""
    steps = np.pad(steps, [(0, 3 - len(steps)), (0, 0)])
    if steps.shape[1] == 3:
        return steps
    normal = np.cross(*steps.T)
    return np.c_[steps, normal / (np.linalg.norm(normal) or 1)]


def scaled(stored: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    """The values that stored numbers stand for. Whole numbers stay whole, as labels must."""
    if (slope, intercept) == (1, 0):
        return stored
    short = stored.dtype.itemsize <= 2
    if short and slope % 1 == intercept % 1 == 0 and max(abs(slope), abs(intercept)) < 2**14:
        return stored.astype(np.int32) * int(slope) + int(intercept)
    values = (stored * np.float64(slope) + intercept).astype(np.float32 if short else np.float64)
    if stored.dtype.kind not in "iu":
        return values
    # Within a large step, anything is near a whole number. Labels are then few, and fill the type's range.
    if abs(slope) >= 0.25 and (stored.max() < np.iinfo(stored.dtype).max - 1 or len(np.unique(stored)) > 64):
        return values
    return _as_labels(values, 0.51 * abs(slope))


def millimetres(unit: str) -> float:
    """The length of a unit that a header names."""
    for spellings, length in _MILLIMETRES.items():
        if re.fullmatch(spellings, unit.strip().lower()):
            return length
    raise Refusal(f"its unit of length, {unit!r}, is unknown. Save it in millimetres or micrometres")


def contradiction(conflict: str, accounts: list[str]) -> Refusal:
    choices = " or ".join(f'trust_header="{account}"' for account in accounts)
    return Refusal(f"its header contradicts itself: {conflict}. Say which is meant, with {choices}")


def check_size(shape: Sequence[int], bytes_per_voxel: int) -> None:
    """Refuse from its header a scan that cannot be held twice, by its library and by VTK."""
    needed = 2 * bytes_per_voxel * math.prod(map(int, shape))
    if needed > memory_limit():
        raise Refusal(
            f"its {' x '.join(map(str, shape))} voxels need {needed / 1e9:.3g} GB of memory, and there are "
            f"{memory_limit() / 1e9:.3g} GB. Crop it, or resample it more coarsely"
        )


def listed(numbers: Sequence[float] | np.ndarray) -> str:
    return f"({', '.join(f'{number + 0.0:.6g}' for number in numbers)})"


def _real_numbers(values: np.ndarray, path: Path) -> np.ndarray:
    """The values in a type that VTK has. Scans mark what lies outside the body with NaN, which becomes 0."""
    if values.dtype.kind not in "biuf":
        raise Refusal(f"its voxels are of type {values.dtype}, not real numbers. Save their magnitude")
    kind = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
    values = np.ascontiguousarray(values, kind)
    if values.dtype.kind == "f" and (unknown := np.isnan(values)).any():
        warn(f"{np.count_nonzero(unknown):,} voxels of {path.name} are NaN. They are read as 0.")
        values = np.where(unknown, values.dtype.type(0), values)
    return _as_labels(values, _NEARLY_WHOLE) if values.dtype.kind == "f" else values


def _as_labels(values: np.ndarray, slack: float) -> np.ndarray:
    """Rounded, if all are that close to whole numbers. Saving labels with a slope turns 2 into 2.00003."""
    whole = np.rint(values)
    return whole if whole.any() and np.allclose(values, whole, rtol=0, atol=slack) else values
