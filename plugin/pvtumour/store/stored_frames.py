"""The frames of a saved run, in place of computing them again."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.mesh.intake.arrays import as_numpy, read_arrays
from pvtumour.mesh.readers import read_mesh
from pvtumour.run import Run
from pvtumour.store import vtu
from pvtumour.store.description import Description
from pvtumour.store.folder import Folder
from savfem.control.schedule import TIME_SLACK

_NOT_IN_FRAMES = {"time", "treatment_rate", "radiation_dose", "drug_rate"}  # among the columns of the history


@dataclass(frozen=True, eq=False)
class StoredFrames:
    """A folder as it was saved or loaded. It may since have been moved, or given to another run."""

    path: Path
    run_id: str
    times: np.ndarray

    def frame(self, run: Run, time: float) -> vtkUnstructuredGrid | None:
        """The frame that the run would have to compute again, if the folder has it and it is sound."""
        if (row := run.row_to_replay(time)) is None:
            return None
        indices = np.flatnonzero(np.isclose(self.times, row["time"], rtol=TIME_SLACK, atol=0))
        if not len(indices):  # a step between two frames
            return None
        folder, index = Folder(self.path), indices.item(0)
        frames = [frame for suffix in (".vtu", ".pvtu") if (frame := folder.frame(index, suffix)).is_file()]
        try:
            if not frames or Description.read(folder).run_id != self.run_id:
                return None
            pieces = [read_mesh(piece) for piece in vtu.pieces_of(frames[0])]
        except ValueError:
            return None
        for piece in pieces:
            scalars = read_arrays(piece.GetFieldData(), 1)
            # They differ once another treatment has begun.
            if not all(
                name in scalars and scalars[name][0] == row[name] for name in row.keys() - _NOT_IN_FRAMES
            ):
                return None
        return pieces[0] if frames[0].suffix == ".vtu" else _joined(pieces, run)


def _joined(pieces: list[vtkUnstructuredGrid], run: Run) -> vtkUnstructuredGrid | None:
    """What several ranks wrote, on the run's own mesh. None unless it covers that."""
    from scipy.spatial import KDTree

    grid = run.frame(0.0)
    tree, is_filled = KDTree(as_numpy(grid.GetPoints().GetData())), np.zeros(grid.GetNumberOfPoints(), bool)
    for piece in pieces:
        nodes = tree.query(as_numpy(piece.GetPoints().GetData()))[1]
        is_filled[nodes] = True
        for name in run.results:
            whole, part = (as_numpy(each.GetPointData().GetArray(name)) for each in (grid, piece))
            whole[nodes] = part
    if not is_filled.all():
        return None
    grid.GetFieldData().DeepCopy(pieces[0].GetFieldData())
    return grid
