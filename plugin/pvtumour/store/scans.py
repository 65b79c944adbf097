"""The scans of a saved run. Pictures show them, and an adaptive mesh samples them anew."""

import zlib
from collections.abc import Mapping
from zipfile import BadZipFile

import numpy as np

from pvtumour.mesh.organ.images import VoxelImage
from pvtumour.mesh.organ.voxels import Voxels
from pvtumour.store import files
from pvtumour.store.folder import Folder
from savfem.errors import warn


def write_scans(folder: Folder, scans: Mapping[str, VoxelImage]) -> None:
    arrays = {"names": np.array(list(scans))}
    for index, scan in enumerate(scans.values()):
        arrays[f"values_{index}"] = scan.values.reshape(*scan.voxels.shape, *scan.values.shape[1:])
        arrays[f"place_{index}"] = np.vstack([scan.voxels.origin, scan.voxels.steps])
    with folder.ranks.together():
        if scans and folder.leads:
            files.write_arrays(folder.scans, arrays, compress=True)


def read_scans(folder: Folder) -> dict[str, VoxelImage]:
    """What `Run.scans` held, on rank 0. Damage gets only a warning: a run that needs them checks first."""
    if not (folder.leads and folder.scans.is_file()):
        return {}
    scans = {}
    try:
        with folder.scans.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            for index, name in enumerate(arrays["names"].tolist()):
                values, place = arrays[f"values_{index}"], arrays[f"place_{index}"]
                voxels = Voxels(values.shape[:3], place[0], place[1:])
                scans[name] = VoxelImage(voxels, values.reshape(-1, *values.shape[3:]))
    except (OSError, ValueError, KeyError, EOFError, BadZipFile, zlib.error):
        warn(f"{folder.scans} is damaged, so pictures will show no scan. Restore it from a copy.")
        return {}
    return scans
