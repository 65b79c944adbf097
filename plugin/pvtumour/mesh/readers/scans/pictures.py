"""Pictures through Pillow, in pixels, and TIFF stacks through tifffile, in micrometres."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkImageData

from pvtumour.mesh.intake.world import MICROMETRE, PICTURE, PIXEL, STACK, World
from pvtumour.mesh.readers.problems import Refusal, library
from pvtumour.mesh.readers.scans.voxels import as_image, check_size, millimetres
from savfem.errors import warn

# The names that ParaView's own readers give.
ARRAY_NAMES = {".png": "PNGImage", ".jpg": "JPEGImage", ".jpeg": "JPEGImage", ".bmp": "BMPImage"}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_DEFAULT_DPI = 1, 25.4, 72, 96  # what programs write when they know no size
_WHITE_IS_ZERO = 0


def read_picture(path: Path) -> vtkImageData:
    """The picture upright in the xy plane. Where a palette has colours, its numbers are labels."""
    with library("PIL.Image").open(path) as stored:
        picture = library("PIL.ImageOps").exif_transpose(stored)
    values = np.atleast_3d(picture)
    if picture.mode in ("1", "P", "CMYK"):
        colours = np.asarray(picture.convert("RGBA"))
        is_grey = (colours[..., :3] == colours[..., :1]).all()
        if is_grey or picture.mode != "P":
            values = colours if "transparency" in picture.info else colours[..., : 1 if is_grey else 3]
    values = values[None, ::-1]
    arrays = {**_mask(values), ARRAY_NAMES[path.suffix.lower()]: values}
    return as_image(path, arrays, np.eye(3), (0, 0, 0), World(PICTURE, PIXEL))


def _mask(values: np.ndarray) -> dict[str, np.ndarray]:
    """For a black and white picture, an array that is 1 where it is white. Transparent counts as black."""
    if values.dtype.kind not in "bu":
        return {}
    white = ~values == 0
    colours = white[..., : 3 if values.shape[-1] >= 3 else 1]
    if not (white | (values == 0)).all() or (colours != colours[..., :1]).any() or not white.any():
        return {}
    return {"mask": white.all(axis=-1)}


def read_tiff(path: Path) -> vtkImageData:
    with library("tifffile").TiffFile(path) as tiff:
        _check_whole(tiff)
        if tiff.pages[0].tags.valueof("Orientation", 1) != 1:
            raise Refusal("its Orientation tag turns it, which only some programs obey. Save it without")
        check_size(tiff.series[0].shape, tiff.series[0].dtype.itemsize)
        values, axes = _stack(tiff, path)
        sides = _voxel_sides(tiff)
        # Programs that save arrays mean the numbers, however a viewer shows them.
        is_array = tiff.is_shaped or tiff.is_imagej or tiff.is_ome
        if tiff.pages[0].photometric == _WHITE_IS_ZERO and values.dtype.kind in "bu" and not is_array:
            values = ~values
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
    world = World(STACK, MICROMETRE if sides else PIXEL)
    return as_image(path, arrays, np.diag(sides or [1.0] * 3), (0, 0, 0), world)


def _check_whole(tiff: Any) -> None:
    """tifffile takes a broken link for the end of the pages."""
    with open(tiff.filehandle.path, "rb") as file:
        file.seek(tiff.pages.next_page_offset)
        if file.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
            raise Refusal("it is truncated or damaged, since it lacks some of its pages")


def _stack(tiff: Any, path: Path) -> tuple[np.ndarray, str]:
    """The values, and a letter for each of their axes."""
    first = tiff.series[0]
    # Pages that were written one by one each count as a series.
    alike = not tiff.is_ome and all(each.shape == first.keyframe.shape for each in tiff.series)
    parts = tiff.series if alike else [first]
    if len(parts) < len(tiff.series) and (tiff.is_ome or tiff.is_shaped):
        warn(f"{path.name} holds {len(tiff.series)} series of images. Only the first is read.")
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
    values = np.reshape(pages, (len(parts), *parts[0].shape))
    is_inverted = parts[0].keyframe.photometric == _WHITE_IS_ZERO and values.itemsize == 1  # by Pillow
    return ~values if is_inverted else values


def _voxel_sides(tiff: Any) -> list[float] | None:
    """In micrometres, or None if the file does not say. Slices whose distance it omits are a pixel apart."""
    page = tiff.pages[0]
    x, y = (1 / density if density > 0 else 1.0 for density in page.resolution)
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        axes = [axis if f"PhysicalSize{axis}" in pixels.attrib else "X" for axis in "XYZ"]
        sides = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in axes]
        units = [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in axes]
    elif notes := tiff.imagej_metadata:
        sides = [x, y, abs(float(notes.get("spacing", 1)))]
        units = [str(notes.get(key, notes.get("unit", ""))) for key in ("unit", "yunit", "zunit")]
    else:
        is_default = page.resolutionunit == 2 and round(1 / x, 1) in _DEFAULT_DPI
        sides = [x, y, x]
        units = ["" if is_default else _RESOLUTION_UNITS.get(page.resolutionunit, "")] * 3
    if not sides[0] or units[0].strip() in ("", "pixel", "pixels", "reference frame"):
        return None
    return [side * (1000 * millimetres(unit)) for side, unit in zip(sides, units, strict=True)]
