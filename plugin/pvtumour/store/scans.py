"""The images of a saved run. Pictures show the scans among them, and new nodes read all of them."""

import zlib
from collections.abc import Mapping
from zipfile import BadZipFile

import numpy as np

from pvtumour.mesh.intake import Domain
from pvtumour.mesh.organ.images import Image, MeshImage, VoxelImage
from pvtumour.mesh.organ.voxels import Voxels
from pvtumour.store import files
from pvtumour.store.folder import Folder
from savfem.errors import warn


def write_scans(folder: Folder, scans: Mapping[str, Image]) -> None:
    arrays = {"names": np.array(list(scans))}
    for index, scan in enumerate(scans.values()):
        arrays |= {f"{part}_{index}": array for part, array in _parts(scan).items()}
    with folder.ranks.together():
        if scans and folder.leads:
            files.write_arrays(folder.scans, arrays, compress=True)


def read_scans(folder: Folder) -> dict[str, Image]:
    """What `Run.images` held, on rank 0. Damage gets only a warning: a run that needs them checks first."""
    if not (folder.leads and folder.scans.is_file()):
        return {}
    scans = {}
    try:
        with folder.scans.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            for index, name in enumerate(arrays["names"].tolist()):
                scans[name] = _image(arrays, index)
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
        warn(f"{folder.scans} is damaged, so pictures will show no scan. Restore it from a copy.")
        return {}
    return scans


def _parts(image: Image) -> dict[str, np.ndarray]:
    if isinstance(image, MeshImage):
        mesh = image.mesh
        on_cells = np.array(image.on_cells)
        return {"values": image.values, "points": mesh.points, "cells": mesh.cells, "on_cells": on_cells}
    values = image.values.reshape(*image.voxels.shape, *image.values.shape[1:])
    return {"values": values, "place": np.vstack([image.voxels.origin, image.voxels.steps])}


def _image(arrays: Mapping[str, np.ndarray], index: int) -> Image:
    values = arrays[f"values_{index}"]
    if f"cells_{index}" in arrays:
        mesh = Domain(arrays[f"points_{index}"], arrays[f"cells_{index}"])
        return MeshImage(mesh, values, bool(arrays[f"on_cells_{index}"]))
    place = arrays[f"place_{index}"]
    voxels = Voxels(values.shape[:3], place[0], place[1:])
    return VoxelImage(voxels, values.reshape(-1, *values.shape[3:]))
