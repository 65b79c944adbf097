"""One simulation: a mesh, settings, and what has been computed from them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkUnstructuredGrid

from pvtumour.anatomy.share import take_share
from pvtumour.anatomy.sources import image_settings, names_in, told_apart
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.organ.images import VoxelImage
from pvtumour.run.checkpoint import Checkpoint, pack, unpack
from pvtumour.run.computed import Computed
from pvtumour.run.error_warnings import ErrorWarnings
from pvtumour.run.frames import FrameBuilder
from pvtumour.run.problem import pose, stepper_on
from pvtumour.settings import DECLARATIONS, Settings
from pvtumour.settings.combinations import refuse_unsupported
from pvtumour.settings.declaration import DISCRETISATION, DOMAIN
from pvtumour.settings.presets import Box
from savfem.control.schedule import last_multiple
from savfem.control.timeline import Progress, Timeline
from savfem.lru import LruCache
from savfem.modelling.treatment import Treatment
from savfem.parallel.ranks import ALONE, Ranks
from savfem.state import State

Grid = TypeVar("Grid", bound=vtkUnstructuredGrid)


class Run:
    """A simulation that computes its frames on demand. One thread may use it at a time.

    With several `ranks`, all of them make every call, and an error reaches them all. `mesh` is then this
    rank's piece or, if `on_first`, the whole mesh on rank 0, which hands out its parts. If `prepared` gives
    the scans of an earlier run, the mesh is its `domain`: cut to the organ, with the images as arrays.

    `scans` holds the voxel images by name, in the domain's frame, for drawing. `results` names the point
    arrays that it computes.

    On one rank it can be copied and pickled. The copy is set up from `domain`, so it reads no file again.
    """

    def __init__(
        self,
        mesh: vtkDataObject | Box,
        settings: Settings,
        ranks: Ranks = ALONE,
        *,
        on_first: bool = False,
        prepared: Mapping[str, VoxelImage] | None = None,
    ) -> None:
        refuse_unsupported(settings, ranks.size)
        settings.frame_times()  # refuse absurdly many frames before any work
        domain, fitted, scans = take_share(mesh, settings, ranks, on_first, prepared is not None)
        self.scans = scans if prepared is None else prepared
        self._set_up(Discretisation(domain, fitted, ranks, self.scans), fitted)
        self._given = settings

    def _set_up(self, coarsest: Discretisation, settings: Settings, computed: Computed | None = None) -> None:
        self.domain = coarsest.domain
        self.settings = self._given = settings
        self.dimension = coarsest.nodes.mesh.dimension
        self._coarsest = coarsest
        stepper, start = pose(coarsest, settings)
        if computed is not None:
            start = computed.start(coarsest)
        self.discretisation = coarsest.of(start.space)
        self._fields = [field.name for field in settings.model_class.fields]
        self.results = [*self._fields, *start.point_arrays]
        arrays = [start.fields, *start.point_arrays.values()]
        arrays += [array for unknowns in start.unknowns for array in unknowns if array is not None]
        self._state_bytes = int(coarsest.ranks.max(sum(array.nbytes for array in arrays)))
        self._timeline = Timeline(stepper, start, float(settings.frame_times()[-1]), self._capacity())
        self._frames = LruCache[FrameBuilder](1)
        self._warnings = ErrorWarnings(self.discretisation, settings)

    def __getstate__(self) -> dict[str, Any]:
        if self.discretisation.ranks.size > 1:
            raise TypeError("A run across MPI ranks cannot be copied or pickled. Save it, and load it.")
        computed = Computed.of(self._timeline, self.discretisation)
        return {"domain": self.domain, "settings": self.settings, "scans": self.scans, "computed": computed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.scans = state["scans"]
        # Checking the settings again makes their arrays read-only again.
        settings = state["settings"].replace()
        self._set_up(
            Discretisation(state["domain"], settings, ALONE, self.scans), settings, state["computed"]
        )
        state["computed"].restore(self._timeline, self.discretisation)

    def varied(self, settings: Settings) -> "Run":
        """A new run from time 0 that shares this one's mesh and set-up, and leaves this one as it is.

        Raises ValueError if the settings need another mesh, or bring data that would have to be put on it.
        """
        arrays = *self.domain.point_data, *self.domain.cell_data, *self.domain.boundary_data
        images = image_settings(settings, arrays)
        for name in sorted(settings.differences(self.settings)):
            if DECLARATIONS[name].group in (DOMAIN, DISCRETISATION) and name != "length_scale":
                raise ValueError(f"{name} changes the mesh, so it cannot be varied. Make a new Simulation.")
            if name == "accuracy":
                raise ValueError("accuracy chooses the mesh, so it cannot be varied. Make a new Simulation.")
            if name in images or isinstance(getattr(settings, name), np.ndarray):
                raise ValueError(
                    f"{name} cannot be varied to a new array, file or data set. Give that to the first "
                    "Simulation, in its mesh or in images, and vary a formula that names it."
                )
        told_apart(self.domain, names_in(settings) - names_in(self.settings))  # refuses a shared name
        refuse_unsupported(settings, self.discretisation.ranks.size)
        settings.frame_times()
        run = object.__new__(Run)
        run.scans = self.scans
        run._set_up(self._coarsest.for_settings(settings), settings)
        return run

    def adopt(self, settings: Settings) -> bool:
        """Take these settings, if what has been computed holds for them too."""
        end_time = settings.frame_times()[-1]
        harmless = {"end_time", "cache_megabytes"}
        # Adaptive steps land on the frames, and so depend on them.
        if not settings.adaptive:
            harmless |= {"output_interval", "adaptive_tolerance"}
        if settings.initial_tumour is not None:
            harmless |= {"seed_centre", "seed_radius"}
        # Arrays and data sets may come as they were given, or as they were fitted to the domain.
        changed = settings.differences(self.settings) & settings.differences(self._given)
        if self.discretisation.ranks.any(bool(changed - harmless - {"treatment"})):
            return False
        before = self.settings
        self.settings = before.replace(**{name: getattr(settings, name) for name in {*harmless, "treatment"}})
        if settings.treatment != before.treatment:
            self._change_treatment(before)
        self._timeline.adjust(float(end_time), self._capacity())
        return True

    def _change_treatment(self, before: Settings) -> None:
        """Keep the frames up to the first change. Steps between frames may depend on what comes next."""
        old, new = (Treatment(settings.treatment or ()) for settings in (before, self.settings))
        if (change := old.agrees_until(new)) < math.inf:
            spacing = self.settings.output_interval if self.settings.adaptive else self.settings.time_step
            self._timeline.branch(
                stepper_on(self.discretisation, self.settings), last_multiple(change, spacing)
            )

    def advance(self, time: float, progress: Progress | None = None, keep: bool = True) -> None:
        self._state(time, progress, keep)

    def frame(
        self, time: float, progress: Progress | None = None, keep: bool = True, share_mesh: bool = False
    ) -> vtkUnstructuredGrid:
        """A new grid with the last step at or before `time`. Without `keep`, no state is cached.

        With `share_mesh`, the mesh and the input's arrays are those of other frames, and must not be changed.
        """
        return self._fill(vtkUnstructuredGrid(), self._state(time, progress, keep), share_mesh)

    def fill(self, grid: Grid, time: float) -> Grid:
        """Write a copy of that frame into the caller's empty grid, and return that grid."""
        return self._fill(grid, self._state(time, None, keep=True), share_mesh=False)

    def _fill(self, grid: Grid, state: State, share_mesh: bool) -> Grid:
        builder = self._frames.get(
            state.space, lambda: FrameBuilder(self.discretisation, state, self._fields)
        )
        builder.fill(grid, state, share_mesh)
        return grid

    def history(self, first_row: int = 0, end_row: float = math.inf) -> dict[str, np.ndarray]:
        """The time and the field arrays of each step computed so far, and any treatment's rate in it."""
        columns = self._timeline.history(first_row, end_row)
        rows = len(columns["time"])
        columns["step"] = np.arange(first_row, first_row + rows)
        columns["TimeValue"] = columns["time"].copy()
        columns["length_scale"] = np.full(rows, self.discretisation.length_scale)
        if self.settings.treatment:
            rate = Treatment(self.settings.treatment).rate_before
            columns["treatment_rate"] = np.array([rate(time) for time in columns["time"].tolist()], float)
        return columns

    def row_to_replay(self, time: float) -> dict[str, float] | None:
        """The history's row for this time, if its step was computed and is no longer held."""
        step = self._timeline.step_to_replay(time)
        return (
            None
            if step is None
            else {name: column[0] for name, column in self.history(step, step + 1).items()}
        )

    def checkpoint(self, time: float) -> Checkpoint:
        return pack(self._timeline.resumable(time, keep=False), self.discretisation)

    def unpack(self, pieces: Iterable[Checkpoint]) -> State:
        """The state in a checkpoint that any number of ranks wrote."""
        with self.discretisation.ranks.together():
            return unpack(pieces, self.discretisation)

    def resume(self, state: State, history: Mapping[str, np.ndarray]) -> None:
        """Continue from that state, and from the history up to it."""
        self._timeline.resume(state, history)

    def _state(self, time: float, progress: Progress | None, keep: bool) -> State:
        if math.isnan(time):
            raise ValueError("The time must be a number, not NaN.")
        state = self._timeline.at(float(time), progress, keep)
        self._warnings.tell(state, self.settings, self._timeline.has_warned)
        return state

    def _capacity(self) -> int:
        return int(self.settings.cache_megabytes * 1e6 / self._state_bytes)
