"""What people open: the frames, the .pvd file that lists them, and history.csv."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.store import files, vtu
from pvtumour.store.folder import Folder, remove
from pvtumour.store.vtu_writer import VtuWriter


def stored_frames(folder: Folder) -> dict[int, Path]:
    """Each whole frame's file, by index. A file gets its name only once it is complete."""
    frames = {}
    for path in folder.frame_files():
        number = path.stem.removeprefix("tumour_")
        if number.isdigit() and vtu.is_whole(path):
            frames[int(number)] = path
    return frames


def frames_at(folder: Folder, times: np.ndarray) -> dict[int, Path]:
    """The stored frames that belong to a series with these times."""
    frames = stored_frames(folder)
    if frames:
        # Only the last can be off the grid of frames: it may mark an earlier end time.
        last = max(frames)
        time = vtu.time_of(frames[last])
        if time > times[-1] and not math.isclose(time, times[-1]):
            raise ValueError(
                f"{folder.path} holds frames up to t = {time:g}, which an end time of {times[-1]:g} would "
                "discard. Give a later end time, or save to another folder."
            )
        if last >= len(times) or not math.isclose(time, times[last]):
            del frames[last]
    return frames


class Series:
    """A series being written. It takes over the frames that the folder already holds.

    `results` names the point arrays that change from frame to frame.
    """

    def __init__(self, folder: Folder, times: np.ndarray, results: Collection[str]) -> None:
        self._folder, self._times = folder, times
        self._frames, self._writer = dict[int, Path](), VtuWriter(changing=results)
        self._listed = self._list_size = self._unlisted_size = 0
        with folder.ranks.together():
            if folder.leads:
                self._frames = frames_at(folder, times)
                self._write_list()
                used = {file for frame in self._frames.values() for file in (frame, *vtu.pieces_of(frame))}
                remove(set(folder.frame_files()) - used)
                with files.writing(folder.frames):
                    folder.frames.mkdir(exist_ok=True)
        self.missing = folder.ranks.broadcast([k for k in range(len(times)) if k not in self._frames])

    def add(self, index: int, grid: vtkUnstructuredGrid) -> int:
        """Write this rank's piece of a frame, and return the size of all pieces in bytes."""
        folder, ranks = self._folder, self._folder.ranks
        piece = folder.frame(index, ".vtu" if ranks.size == 1 else f"_{ranks.rank}.vtu")
        written = None
        with ranks.together():
            if grid.GetNumberOfCells():
                content = self._writer.encode(grid)
                files.write(piece, content)
                written = piece, vtu.header(content), len(content)
        pieces, headers, sizes = zip(*filter(None, ranks.all_gather(written)), strict=True)
        with ranks.together():
            if folder.leads:
                frame = piece
                if ranks.size > 1:
                    frame = folder.frame(index, ".pvtu")
                    files.write(frame, vtu.index_of(list(pieces), headers[0]))
                self._frames[index] = frame
                # The list is replaced whole. Letting it wait until the new frames outweigh it keeps
                # the total cost linear, and changes nothing unless frames are tiny and very many.
                self._unlisted_size += sum(sizes)
                if self._unlisted_size >= self._list_size:
                    self._write_list()
        return sum(sizes)

    def publish(self) -> None:
        """List every frame written so far."""
        with self._folder.ranks.together():
            if self._listed != len(self._frames):
                self._write_list()

    def _write_list(self) -> None:
        if not self._frames:
            remove([self._folder.series])
            return
        entries = "".join(
            f'    <DataSet timestep="{float(self._times[index])!r}" part="0" '
            f'file="{path.parent.name}/{path.name}"/>\n'
            for index, path in sorted(self._frames.items())
        )
        content = (
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
            f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n"
        ).encode()
        files.write(self._folder.series, content)
        self._listed, self._list_size, self._unlisted_size = len(self._frames), len(content), 0


class HistoryTable:
    """history.csv. Resuming never reads it, so a spreadsheet that rounds it does no harm."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self.rows = 0

    def extend(self, columns: dict[str, np.ndarray]) -> None:
        """Add rows. The first call replaces the file."""
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        # repr gives the shortest digits that read back as the same bits.
        text = "".join(",".join(map(repr, row)) + "\n" for row in rows)
        with self._folder.ranks.together():
            if self._folder.leads and self.rows == 0:
                files.write(self._folder.history, (",".join(columns) + "\n" + text).encode())
            elif self._folder.leads and rows:
                files.append(self._folder.history, text.encode())
        self.rows += len(rows)
