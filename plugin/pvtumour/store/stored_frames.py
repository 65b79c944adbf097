"""The frames of a saved run, in place of computing them again."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.mesh.intake.arrays import as_numpy, read_arrays
from pvtumour.mesh.readers import read_mesh
from pvtumour.run import Run
from pvtumour.run.frames import FIELDS, SCALARS
from pvtumour.store import vtu
from pvtumour.store.description import Description
from pvtumour.store.folder import Folder
from savfem.stepping.schedule import TIME_SLACK


def stored_frame(path: Path, run_id: str, run: Run, row: Mapping[str, float]) -> vtkUnstructuredGrid | None:
    """The frame of the step with this row of the history, if the folder has it and it is sound.

    The folder may since have been moved, or have been given to another run.
    """
    indices = np.flatnonzero(np.isclose(run.settings.frame_times(), row["time"], rtol=TIME_SLACK, atol=0))
    if not len(indices):  # a step between two frames
        return None
    folder, index = Folder(path), indices.item(0)
    frames = [frame for suffix in (".vtu", ".pvtu") if (frame := folder.frame(index, suffix)).is_file()]
    try:
        if not frames or Description.read(folder).run_id != run_id:
            return None
        pieces = [read_mesh(piece) for piece in vtu.pieces_of(frames[0])]
    except ValueError:
        return None
    for piece in pieces:
        scalars = read_arrays(piece.GetFieldData(), 1)
        # Format 1 lacks some.
        if not all(name in scalars and scalars[name][0] == row.get(name) for name in SCALARS):
            return None
    return pieces[0] if frames[0].suffix == ".vtu" else _joined(pieces, run)


def _joined(pieces: list[vtkUnstructuredGrid], run: Run) -> vtkUnstructuredGrid:
    """What several ranks wrote, on the mesh as one process has it."""
    from scipy.spatial import KDTree

    grid = run.frame(0.0)
    tree = KDTree(run.discretisation.points)
    for piece in pieces:
        nodes = tree.query(as_numpy(piece.GetPoints().GetData()))[1]
        for name in FIELDS:
            whole, part = (as_numpy(each.GetPointData().GetArray(name)) for each in (grid, piece))
            whole[nodes] = part
    grid.GetFieldData().DeepCopy(pieces[0].GetFieldData())
    return grid
