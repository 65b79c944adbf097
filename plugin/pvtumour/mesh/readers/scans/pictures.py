"""Pictures through Pillow, and TIFF stacks through tifffile. They have no frame, and start at the origin."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size
from savfem.errors import warn

# The names that ParaView's own readers give.
ARRAY_NAMES = {".png": "PNGImage", ".jpg": "JPEGImage", ".jpeg": "JPEGImage", ".bmp": "BMPImage"}
_MILLIMETRES_PER_UNIT = {2: 25.4, 3: 10.0}
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}


def read_picture(path: Path) -> vtkImageData:
    """The picture upright in the xy plane, with pixels of side 1."""
    with library("PIL.Image").open(path) as picture:
        if picture.mode in ("1", "P", "CMYK"):
            colours = "RGBA" if "transparency" in picture.info else "RGB"
            picture = picture.convert("L" if picture.mode == "1" else colours)
        values = np.atleast_3d(np.asarray(picture))[None, ::-1]
    return as_image(path, {**_mask(values), ARRAY_NAMES[path.suffix]: values}, np.eye(3))


def _mask(values: np.ndarray) -> dict[str, np.ndarray]:
    """For a black and white picture, an array that is 1 where it is white. Transparent counts as black."""
    if values.dtype.kind != "u":
        return {}
    white = values == np.iinfo(values.dtype).max
    colours = white[..., : 3 if values.shape[-1] >= 3 else 1]
    if not (white | (values == 0)).all() or (colours != colours[..., :1]).any() or not white.any():
        return {}
    return {"mask": white.all(axis=-1)}


def read_tiff(path: Path) -> vtkImageData:
    with library("tifffile").TiffFile(path) as tiff:
        series = tiff.series[0]
        check_size(series.shape, series.dtype.itemsize)
        values, axes = _stack(tiff, path)
        sides = _voxel_sides(tiff)
    # A file that says nothing of its axes is a stack of slices.
    if "Z" not in axes and (unnamed := [axis for axis in axes if axis in "QI"]):
        axes = axes.replace(unnamed[-1], "Z", 1)
    for axis in [axis for axis in axes if axis not in "CZYXS"]:
        if (count := values.shape[axes.index(axis)]) > 1:
            warn(
                f"{path.name} is a series of {count} images or stacks. Only the first is read. If they are "
                "slices, say so in ImageJ under Image > Properties."
            )
        values, axes = values.take(0, axes.index(axis)), axes.replace(axis, "", 1)
    absent = "".join(axis for axis in "CZYXS" if axis not in axes)
    channels = np.einsum(f"{absent}{axes}->CZYXS", values[(None,) * len(absent)])
    arrays = {**(_mask(channels[0]) if len(channels) == 1 else {}), "Tiff Scalars": channels[0]}
    if len(channels) > 1:
        arrays |= {f"channel_{number}": channel for number, channel in enumerate(channels, 1)}
    return as_image(path, arrays, np.diag(sides))


def _stack(tiff: Any, path: Path) -> tuple[np.ndarray, str]:
    """The values, and a letter for each of their axes."""
    first = tiff.series[0]
    # Pages that were written one by one each count as a series.
    alike = not tiff.is_ome and all(each.shape == first.keyframe.shape for each in tiff.series)
    parts = tiff.series if alike else [first]
    if first.keyframe.compression in library("tifffile").TIFF.DECOMPRESSORS:
        try:
            values = np.stack([part.asarray() for part in parts])
        except ImportError:
            values = _decoded_by_pillow(path, parts)
    else:
        values = _decoded_by_pillow(path, parts)
    return (values, "Q" + first.axes) if len(parts) > 1 else (values[0], first.axes)


def _decoded_by_pillow(path: Path, parts: list[Any]) -> np.ndarray:
    """tifffile leaves LZW, JPEG and fax compression to a large library, and Pillow has them."""
    pages = []
    with library("PIL.Image").open(path) as picture:
        for page in (page for part in parts for page in part.pages):
            picture.seek(page.index)
            pages.append(np.asarray(picture))
    if pages[0].shape != parts[0].keyframe.shape:
        raise Refusal("its compression needs imagecodecs. Run `pip install imagecodecs`, or save it without")
    return np.reshape(pages, (len(parts), *parts[0].shape))


def _voxel_sides(tiff: Any) -> list[float]:
    """In the unit that ImageJ or OME gives for x, and otherwise in millimetres if the file has a unit."""
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        sides = [float(pixels.get(f"PhysicalSize{axis}", 1)) for axis in "XYZ"]
        return _in_first_unit(sides, [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"])
    page = tiff.pages[0]
    x, y = (1 / density if density > 0 else 1.0 for density in page.resolution)
    if notes := tiff.imagej_metadata:
        units = [notes.get(key, notes.get("unit", "")) for key in ("unit", "yunit", "zunit")]
        return _in_first_unit([x, y, abs(float(notes.get("spacing", 1)))], units)
    unit = _MILLIMETRES_PER_UNIT.get(page.resolutionunit) if "XResolution" in page.tags else None
    return [unit * x, unit * y, unit * x] if unit else [1.0, 1.0, 1.0]


def _in_first_unit(sides: list[float], units: list[str]) -> list[float]:
    metres = [_METRES.get(unit.replace("\\u00B5", "µ"), 0) for unit in units]
    return (
        [side * unit / metres[0] for side, unit in zip(sides, metres, strict=True)] if all(metres) else sides
    )
