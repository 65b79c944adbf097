"""The images that the settings bring: those of `images`, and files or data sets given straight to a field."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.mesh.organ.images import Image, images_in
from pvtumour.settings import DECLARATIONS, Settings
from pvtumour.settings.declaration import RESERVED, is_data_set
from savfem.errors import warn


def image_settings(settings: Settings, arrays: Collection[str]) -> dict[str, Any]:
    """The fields that are given as a file or a data set. A text that names one of `arrays` is no file."""
    taken = {*arrays, *(settings.images or ()), *RESERVED}
    sources = {}
    for name in (name for name, setting in DECLARATIONS.items() if setting.kind == "field"):
        value = getattr(settings, name)
        if is_data_set(value):
            sources[name] = value
        elif isinstance(value, str) and not {value, _unquoted(value)} & taken:
            _refuse_compared_file(name, value)
            if _is_file_name(_unquoted(value)):
                sources[name] = _unquoted(value)
    return sources


def array_name(setting: str, source: Any) -> str:
    """The domain's array for a field that was given as an image. A file's name thus stays a valid value."""
    return source if isinstance(source, str) else f"{setting}_image"


def read_images(
    settings: Settings, fields: dict[str, Any], mesh: vtkDataObject | None, solid: bool
) -> dict[str, Image]:
    """The images by their names in formulas, in the frame of the first data set that names one.

    A file's first array takes the image's name. If it has several, each is also there as name_array.
    """
    from pvtumour.mesh.readers import in_frame, read_mesh, world_frame

    frame = None if mesh is None else world_frame(mesh)
    known: dict[str | int, dict[str, Image]] = {}

    def read(label: str, source: Any) -> dict[str, Image]:
        nonlocal frame
        key = source if isinstance(source, str) else id(source)
        if key not in known:
            try:
                dataset = read_mesh(_unquoted(source)) if isinstance(source, str) else source
                frame = frame or world_frame(dataset)
                known[key] = images_in(in_frame(dataset, frame), solid)
            except ValueError as error:
                raise ValueError(f"{label}: {error}") from error
        if not known[key]:
            raise ValueError(
                f"{label} holds no values. Give a scan, a mesh with an array or a closed surface."
            )
        return known[key]

    images = {}
    for name, source in (settings.images or {}).items():
        arrays = read(f"The image {name}", source)
        images[name] = next(iter(arrays.values()))
        if len(arrays) > 1:
            images |= {f"{name}_{array}": image for array, image in arrays.items()}
    for setting, source in fields.items():
        (first, image), *rest = read(setting, source).items()
        name = array_name(setting, source)
        if others := [array for array, other in rest if _adds_to(other, image)]:
            warn(
                f"{setting} is the array {first} of {name}, which also has {', '.join(others)}. For another, "
                f"give the file as an image, say scan, and use a formula such as `scan_{others[0]} > 0`."
            )
        images[name] = _as_fraction(image, name) if setting == "initial_tumour" else image
    return images


def _adds_to(other: Image, first: Image) -> bool:
    """Whether another array of the same file has something where the first has nothing."""
    if other.values.shape != first.values.shape:
        return other.values.ndim == 1
    return bool(other.values[first.values == 0].any())


def _as_fraction(image: Image, name: str) -> Image:
    """A mask or a label map that is given as the tumour stands for all that is not background."""
    if not image.is_labels or np.nanmax(image.values) <= 1:
        return image
    labels = np.unique(image.values[image.values > 0])
    listed = ", ".join(f"{label:g}" for label in labels[:8]) + ", ..." * (len(labels) > 8)
    warn(
        f"initial_tumour is a fraction from 0 to 1, but {name} holds {listed}. All above 0 is taken as "
        "tumour. To choose, give the file as an image, say lesion, and use a formula such as "
        f"`lesion > 0` or `lesion == {labels[-1]:g}`."
    )
    return replace(image, values=(image.values > 0).view(np.uint8))


def _unquoted(text: str) -> str:
    """An existing file's name without the quotes or spaces that pasting it may add. Other texts stay."""
    bare = text.strip().strip("\"'")
    return bare if "." in bare and os.path.exists(os.path.expanduser(bare)) else text


def _refuse_compared_file(setting: str, text: str) -> None:
    file, *comparison = re.split(r"(?=[<>]|[=!]=)", text, maxsplit=1)
    if comparison and "." in file and os.path.isfile(os.path.expanduser(file.strip())):
        raise ValueError(
            f"{setting}: a formula cannot hold a file's name. Give the file as an image, such as "
            f"scan={file.strip()}, and write `scan {comparison[0]}`."
        )


def _is_file_name(text: str) -> bool:
    if os.path.exists(os.path.expanduser(text)) or text.startswith(("/", "~", "./", "../")):
        return True
    if not text.rpartition(".")[2][:1].isalpha() or "." not in text:  # spare formulas the readers' import
        return False
    from pvtumour.mesh.readers import is_readable_name

    return is_readable_name(text)
