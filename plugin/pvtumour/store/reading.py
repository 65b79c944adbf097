"""Read a series back for drawing, without the solver. It may still be growing."""

import csv
from xml.etree import ElementTree

import numpy as np
import pyvista as pv

from pvtumour.store import vtu
from pvtumour.store.folder import Folder
from savfem.control.schedule import TIME_SLACK

_REMEDY = "`pvtumour run --resume` writes it again."


class SeriesReader:
    """The frames that tumour.pvd lists."""

    def __init__(self, folder: Folder) -> None:
        if not folder.series.is_file():
            raise ValueError(f"{folder.path} holds no frames: it has no {folder.series.name}.")
        try:
            entries = list(ElementTree.parse(folder.series).iter("DataSet"))
            self.times = np.array([float(entry.attrib["timestep"]) for entry in entries])
            self._paths = [folder.path / entry.attrib["file"] for entry in entries]
        except (ElementTree.ParseError, KeyError, ValueError):
            entries = []
        if not entries:
            raise ValueError(f"{folder.series} is damaged. {_REMEDY}")

    def at(self, time: float) -> pv.UnstructuredGrid:
        """The last frame at or before `time`."""
        reached = int(np.searchsorted(self.times, time * (1 + TIME_SLACK), side="right"))
        path = self._paths[max(0, reached - 1)]
        grid = pv.read(path) if vtu.is_whole(path) else None
        if grid is None or not grid.n_points:
            raise ValueError(
                f"The frame {path} is missing or damaged. Delete what is left of it, and {_REMEDY}"
            )
        if path.suffix == ".pvtu":  # the cuts between ranks are no walls
            return grid.clean(tolerance=0, average_point_data=False, produce_merge_map=False)
        return grid


def read_history(folder: Folder) -> dict[str, np.ndarray]:
    try:
        text = folder.history.read_text(encoding="utf-8-sig")
        names, *rows = filter(None, csv.reader(text.splitlines()))
        if len(rows) > 1 and len(rows[-1]) < len(names):  # a row that is being written
            rows.pop()
        history = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    except (OSError, ValueError):
        history = {}
    if not {"time", "tumour_mass"} <= history.keys():
        raise ValueError(f"{folder.history} is missing, damaged or was saved in another form. {_REMEDY}")
    return history
