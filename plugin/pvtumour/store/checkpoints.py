"""The states from which a run continues, each as one .npz file per rank.

Piece 0 is written last and removed first, so a checkpoint exists exactly while that piece does.
A .npz file is a zip archive, so each of its arrays carries a CRC-32 checksum.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pvtumour.run import Checkpoint, Run
from pvtumour.store import files, migrations
from pvtumour.store.folder import Folder
from savfem.errors import warn

KEPT = 2


class Checkpoints:
    """The sound checkpoints of one run in a folder, known by their steps."""

    def __init__(self, folder: Folder, run_id: str) -> None:
        self._folder, self._run_id = folder, run_id
        with folder.ranks.together():
            listed = folder.checkpoint_steps() if folder.leads else []
        faults = {step: self._fault(step) for step in folder.ranks.broadcast(listed)}
        self._sound = [step for step, fault in faults.items() if not fault]
        self._faults = [fault for fault in faults.values() if fault]

    def _fault(self, step: int) -> str:
        ranks, fault = self._folder.ranks, ""
        piece = self._folder.checkpoint(step, 0)
        try:
            for index in range(ranks.rank, _label(piece)["pieces"], ranks.size):
                piece = self._folder.checkpoint(step, index)
                _verify(piece, [self._run_id, step, index])
        except Exception as error:  # damage can make a zip reader raise nearly anything
            fault = f"The checkpoint {piece} is damaged ({getattr(error, 'strerror', None) or error})."
        return next(filter(None, ranks.all_gather(fault)), "")

    def restore(self, run: Run) -> None:
        """Put the run at the latest sound checkpoint, if there is one, and report the damaged ones."""
        latest = self._sound[-1] if self._sound else 0
        for fault in self._faults:
            warn(f"{fault} The run continues from step {latest}, and computes the rest again.")
        if self._sound:
            state = run.unpack(self._pieces(latest, run))
            run.resume(*migrations.completed(run, state, self.history()))

    def _pieces(self, step: int, run: Run) -> Iterator[Checkpoint]:
        """One at a time, so that no rank holds the whole state."""
        first = _label(self._folder.checkpoint(step, 0))
        for index in range(first["pieces"]):
            with np.load(self._folder.checkpoint(step, index), allow_pickle=False) as arrays:
                yield Checkpoint(
                    migrations.scalars(first["scalars"]),
                    arrays["points"],
                    arrays["values"],
                    arrays.get("cell_levels"),
                    _group(arrays, "nodal_") or migrations.nodal_arrays(arrays, run.discretisation),
                    _group(arrays, "in_cells_"),
                )

    def history(self) -> dict[str, np.ndarray]:
        """The history up to the latest sound checkpoint; empty if there is none."""
        if not self._sound:
            return {}
        with np.load(self._folder.checkpoint(self._sound[-1], 0), allow_pickle=False) as arrays:
            return _group(arrays, "history_")

    def add(self, run: Run, time: float) -> None:
        """Store the last state at or before `time`, unless a later one is stored."""
        folder, ranks = self._folder, self._folder.ranks
        state = run.checkpoint(time)
        step = int(state.scalars["step"])
        if self._sound and step <= self._sound[-1]:
            return
        arrays: dict[str, Any] = {"points": state.points, "values": state.values}
        arrays |= {f"nodal_{name}": array for name, array in state.at_nodes.items()}
        arrays |= {f"in_cells_{name}": array for name, array in state.in_cells.items()}
        if state.cell_levels is not None:
            arrays["cell_levels"] = state.cell_levels
        if folder.leads:
            arrays |= {f"history_{name}": column[: step + 1] for name, column in run.history().items()}
        label = {
            "is": [self._run_id, step, ranks.rank],
            "pieces": ranks.size,
            "arrays": list(arrays),
            "scalars": state.scalars,
        }
        self._remove_others()
        for my_turn in (not folder.leads, folder.leads):
            with ranks.together():
                if my_turn:
                    labelled = {"label": np.array(json.dumps(label)), **arrays}
                    files.write_arrays(folder.checkpoint(step, ranks.rank), labelled)
        self._sound = [*self._sound, step][-KEPT:]
        self._remove_others()

    def _remove_others(self) -> None:
        with self._folder.ranks.together():
            if self._folder.leads:
                self._folder.remove_checkpoints(but=self._sound)


def _group(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _verify(piece: Path, identity: list[Any]) -> None:
    with zipfile.ZipFile(piece) as archive:
        if archive.testzip() is not None:
            raise ValueError("wrong checksum")
        present = {name.removesuffix(".npy") for name in archive.namelist()}
    label = _label(piece)
    if not set(label["arrays"]) <= present:
        raise ValueError("arrays are missing")
    if label["is"] != identity:
        raise ValueError("it belongs to another run or step")


def _label(piece: Path) -> dict[str, Any]:
    # NumPy's own complaint about a file that is no archive would suggest unpickling it.
    with piece.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
        return json.loads(arrays["label"].item())
