"""One simulation: a mesh, settings, and what has been computed from them."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkUnstructuredGrid

from pvtumour.run.checkpoint import Checkpoint, pack, unpack
from pvtumour.run.discretisation import Discretisation
from pvtumour.run.frames import FrameBuilder
from pvtumour.run.problem import pose
from pvtumour.run.share import take_share
from pvtumour.settings import Settings
from pvtumour.settings.presets import Box
from savfem.parallel.ranks import ALONE, Ranks
from savfem.stepping.timeline import Progress, Timeline

Grid = TypeVar("Grid", bound=vtkUnstructuredGrid)


class Run:
    """With several `ranks`, all of them make every call, and an error reaches them all.

    `mesh` is then this rank's piece or, if `replicated`, the whole mesh, of which each takes a part.
    """

    def __init__(
        self, mesh: vtkDataObject | Box, settings: Settings, ranks: Ranks = ALONE, *, replicated: bool = False
    ) -> None:
        end_time = settings.frame_times()[-1]
        self.domain, self.settings = take_share(mesh, settings, ranks, replicated)
        self.discretisation = Discretisation(self.domain, self.settings, ranks)
        self.dimension = self.discretisation.nodes.mesh.dimension
        stepper, start = pose(self.discretisation, self.settings)
        self._state_bytes = int(ranks.max(start.fields.nbytes))
        self._timeline = Timeline(stepper, start, float(end_time), self._capacity())
        self._frames = FrameBuilder(self.discretisation)

    def adopt(self, settings: Settings) -> bool:
        """Take these settings, if what has been computed holds for them too."""
        end_time = settings.frame_times()[-1]
        harmless = {"end_time", "cache_megabytes"}
        # Adaptive steps land on the frames, and so depend on them.
        if not settings.adaptive:
            harmless |= {"output_interval", "adaptive_tolerance"}
        if settings.initial_tumour is not None:
            harmless |= {"seed_centre", "seed_radius"}
        if self.discretisation.ranks.any(bool(settings.differences(self.settings) - harmless)):
            return False
        self.settings = settings
        self._timeline.adjust(float(end_time), self._capacity())
        return True

    def advance(self, time: float, progress: Progress | None = None, keep: bool = True) -> None:
        self._timeline.at(_checked(time), progress, keep)

    def frame(self, time: float, progress: Progress | None = None, keep: bool = True) -> vtkUnstructuredGrid:
        """A new grid with the last step at or before `time`. Without `keep`, no state is cached."""
        return self.fill(vtkUnstructuredGrid(), time, progress, keep)

    def fill(self, grid: Grid, time: float, progress: Progress | None = None, keep: bool = True) -> Grid:
        """Likewise, in an empty grid of the caller's."""
        self._frames.fill(grid, self._timeline.at(_checked(time), progress, keep))
        return grid

    def history(self, first_row: int = 0) -> dict[str, np.ndarray]:
        """The time and the field arrays of each step computed so far."""
        columns = self._timeline.history(first_row)
        rows = len(columns["time"])
        return columns | {
            "step": np.arange(first_row, first_row + rows),
            "TimeValue": columns["time"].copy(),
            "length_scale": np.full(rows, self.discretisation.length_scale),
        }

    def checkpoint(self, time: float) -> Checkpoint:
        return pack(self._timeline.resumable(time, keep=False), self.discretisation)

    def restore(self, pieces: Iterable[Checkpoint], history: Mapping[str, np.ndarray]) -> None:
        """Continue from a checkpoint that any number of ranks wrote, and from the history up to it."""
        with self.discretisation.ranks.together():
            state = unpack(pieces, self.discretisation)
        self._timeline.resume(state, history)

    def _capacity(self) -> int:
        return int(self.settings.cache_megabytes * 1e6 / self._state_bytes)


def _checked(time: float) -> float:
    if math.isnan(time):
        raise ValueError("The time must be a number, not NaN.")
    return float(time)
