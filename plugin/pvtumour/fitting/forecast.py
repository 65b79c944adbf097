"""A run with the best values, and a band from runs with other values that fit about as well."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.fitting.posterior import QUANTILES
from pvtumour.fitting.scenarios import Scenario
from pvtumour.fitting.visits import measurable
from pvtumour.fitting.workers import FAILURE, Options, Result, Workers
from pvtumour.mesh.intake.arrays import as_numpy, write_arrays
from pvtumour.progress import run_counter
from pvtumour.run import Run
from pvtumour.run.problem import Course
from pvtumour.run.run import Grid
from pvtumour.settings import Settings
from savfem.errors import warn
from savfem.rounding import tidy

if TYPE_CHECKING:
    import pyvista as pv
    from matplotlib.figure import Figure

    from pvtumour.simulation import Simulation

PathLike = str | os.PathLike[str]
PROBABILITY = "probability"
MOST_FRAMES = 50  # unless output_interval is given. Each costs every sample a step.
AT_ONCE = 64  # samples whose masks are held


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The samples keep the choices of the one run in `runs`."""

    runs: Sequence[Run]
    settings: Sequence[Settings]

    def sample(self, index: int, times: Sequence[float], points: dict[float, np.ndarray | None]) -> Result:
        """The field data at the `times`, and at some of them where tumour is visible: see `Run.tumour_at`."""
        (best,) = self.runs
        run = best.varied(self.settings[index], Course(best.choices))
        names = measurable(run)
        level = run.settings.unsampled_model().detection_level
        rows = []
        visible = {}
        for time in times:
            state = run.state(time, keep=False)
            rows.append([state.diagnostics[name] for name in names])
            if time in points:
                visible[repr(time)] = np.packbits(run.tumour_at(state, points[time]) > level)
        return {"rows": np.array(rows), **visible}


class Forecast:
    """What `Fit.forecast` gives. Its band is that of the tumour itself: measurements scatter further.

    Examples
    --------
    >>> import pvtumour
    >>> sim = pvtumour.Simulation.spherical(model="solid", seed_radius=5, end_time=60)
    >>> visits = {"day": [10, 20, 30, 40], "tumour_volume": [850, 1450, 2300, 3900]}
    >>> history = pvtumour.fit(sim, visits, growth_rate=(0.005, 0.2)).forecast().history()
    >>> bool(history["tumour_volume_low"][-1] < 10_500 < history["tumour_volume_high"][-1])
    True
    """

    def __init__(self, scenario: Scenario, settings: Callable[[], list[Settings]], options: Options) -> None:
        self._scenario = scenario
        self._run = scenario.run
        self._settings = settings
        self._options = options
        self._names = measurable(self._run)
        own = self._run.settings
        stride = 1 if own.output_interval else len(own.frame_times()) // MOST_FRAMES + 1
        self._interval = tidy(stride * own.steps.output_interval)
        self._best: dict[float, list[float]] = {}  # by time
        self._samples: dict[float, np.ndarray] = {}  # (samples, names), with NaN for those that failed
        self._probabilities: dict[float, np.ndarray] = {}

    @cached_property
    def simulation(self) -> "Simulation":
        """The one with the best values."""
        from pvtumour.simulation import Simulation

        return Simulation._of(self._run)

    @property
    def time_values(self) -> list[float]:
        """The times of the frames and of the visits."""
        frames = self._run.settings.replace(output_interval=self._interval).frame_times()
        return sorted({*frames.tolist(), *self._visit_days()})

    def at(self, time: float) -> "pv.UnstructuredGrid":
        """The best run's frame, with the band as field data and the point array ``probability``.

        Parameters
        ----------
        time : float
        """
        import pyvista as pv

        return self.fill(pv.UnstructuredGrid(), time)

    def fill(self, grid: Grid, time: float) -> Grid:
        """Write that frame into an empty VTK grid, and return the grid."""
        time = tidy(self._run.checked_time(time))
        self._compute([time])
        self._run.fill(grid, time, keep=False)
        write_arrays(grid.GetPointData(), {PROBABILITY: self._probabilities[time]})
        write_arrays(grid.GetFieldData(), self._band([time]))
        return grid

    def history(self) -> dict[str, np.ndarray]:
        """The best run's field data at the `time_values`, and each one's 90% band as _low and _high."""
        times = self.time_values
        self._compute(times[-1:])
        best = np.array([self._best[time] for time in times])
        return {"time": np.array(times), **dict(zip(self._names, best.T, strict=True)), **self._band(times)}

    def samples(self, time: float, column: str = "tumour_volume") -> np.ndarray:
        """Each sample's value, or NaN if its run failed. All forecasts of one fit have the same samples.

        Parameters
        ----------
        time : float
        column : str
            One of `history`.
        """
        if column not in self._names:
            raise ValueError(f"There is no column {column!r}. Use one of {', '.join(self._names)}.")
        time = tidy(self._run.checked_time(time))
        if time not in self._samples:
            self._compute([time])
        return self._samples[time][:, self._names.index(column)].copy()

    def band(self, times: Sequence[float], column: str = "tumour_volume") -> tuple[np.ndarray, np.ndarray]:
        """The ends of the 90% band at any times.

        Parameters
        ----------
        times : sequence of float
        column : str
            One of `history`.
        """
        times = [tidy(self._run.checked_time(time)) for time in times]
        self._compute(set(times) - self._samples.keys())
        self.samples(times[0], column)
        ends = self._band(times)
        return ends[f"{column}_low"], ends[f"{column}_high"]

    def export(self, time: float, path: PathLike, *, like: Any, array: str = PROBABILITY) -> Path:
        """As `Simulation.export`, but the default array is ``"probability"``. The mask is the best run's."""
        from pvtumour.exporting import export

        def frame() -> vtkUnstructuredGrid:
            if array == PROBABILITY:
                return self.fill(vtkUnstructuredGrid(), time)
            return self._run.frame(self._run.checked_time(time), keep=False)

        return export(frame, path, like, array, self._run.settings)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Chart the measurements, the best run and the band.

        Parameters
        ----------
        path : path, optional
            Write a PNG, JPEG, PDF or SVG file instead of opening a window.
        """
        from pvtumour.fitting import charts

        return charts.plot_forecast(self.history, self._scenario, path)

    def save(self, directory: PathLike, *, overwrite: bool = False) -> Path:
        """Write frames and ``history.csv``, and return the path of ``tumour.pvd``, which ParaView opens.

        Parameters
        ----------
        directory : path
        overwrite : bool
            Replace a forecast that the folder holds.
        """
        from pvtumour.store.folder import Folder
        from pvtumour.store.series import HistoryTable, Series

        folder = Folder(directory)
        if folder.description.exists() or not overwrite:
            folder.check_free(overwrite=False)
        times = self.time_values
        self._compute(times)
        with folder.locked():
            folder.clear()
            series = Series(folder, np.array(times), [*self._run.results, PROBABILITY])
            for index, time in enumerate(times):
                series.add(index, self.fill(vtkUnstructuredGrid(), time))
            series.publish()
            HistoryTable(folder).extend(self.history())
        return folder.series

    def _visit_days(self) -> list[float]:
        settings = self._run.settings
        days = (visit.day for visit in self._scenario.visits)
        return [day for day in days if settings.start_time <= day <= settings.end_time]

    def _band(self, times: Sequence[float]) -> dict[str, np.ndarray]:
        best = np.array([self._best[time] for time in times])
        samples = np.array([self._samples[time] for time in times])
        low, high = np.nanquantile(samples, QUANTILES, axis=1, method="hazen")
        ends = {"low": np.minimum(low, best), "high": np.maximum(high, best)}
        return {
            f"{name}_{side}": end[:, k] for k, name in enumerate(self._names) for side, end in ends.items()
        }

    @cached_property
    def _ensemble(self) -> Ensemble:
        settings = [each.replace(output_interval=self._interval) for each in self._settings()]
        return Ensemble([self._run], settings)

    def _compute(self, wanted: Iterable[float]) -> None:
        """The probability at these times. The first pass brings the history, and any other all frames."""
        run = self._run
        mapped = set(wanted) - self._probabilities.keys()
        if not mapped:
            return
        times = sorted(mapped.union(() if self._samples else self.time_values))
        if run.has_fixed_frames or run.is_spherical:  # more times then cost little
            frames = run.settings.frame_times().tolist() if self._samples else []
            mapped = {*times, *frames} - self._probabilities.keys()
            times = sorted(mapped)
        points: dict[float, np.ndarray | None] = {}
        counts = {}
        for time in times:
            state = run.state(time, keep=False)
            self._best[time] = [state.diagnostics[name] for name in self._names]
            if time in mapped:
                own = (
                    None
                    if run.has_fixed_frames
                    else as_numpy(run.frame(time, keep=False).GetPoints().GetData())
                )
                points[time] = own
                counts[time] = np.zeros(len(run.tumour_at(state) if own is None else own), np.float32)

        size = len(self._ensemble.settings)
        rows = np.full((size, len(times), len(self._names)), np.nan)
        failures = []
        with run_counter("Forecasting", self._options.progress, size) as bar:
            workers = Workers(self._ensemble, self._options, bar)
            for first in range(0, size, AT_ONCE):
                jobs = [(index, times, points) for index in range(first, min(first + AT_ONCE, size))]
                for index, result in enumerate(workers.map(Ensemble.sample, jobs), start=first):
                    if FAILURE in result:
                        failures.append(str(result[FAILURE]))
                        continue
                    rows[index] = result["rows"]
                    for time, count in counts.items():
                        count += np.unpackbits(result[repr(time)], count=len(count))
        _report(failures, size)
        self._samples |= dict(zip(times, rows.swapaxes(0, 1), strict=True))
        self._probabilities |= {
            time: count / np.float32(size - len(failures)) for time, count in counts.items()
        }


def _report(failures: list[str], size: int) -> None:
    if not failures:
        return
    message = (
        f"{len(failures)} of the {size} samples failed, so the band lacks them. The first: {failures[0]}"
    )
    if len(failures) > size / 2:
        raise ValueError(message)
    warn(message)
