"""The filters that fit a run to visits, and forecast under its own treatment or under another plan."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
from vtkmodules.vtkCommonCore import vtkInformation, vtkInformationVector
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

from pvtumour.algorithms.background import Background, Result
from pvtumour.algorithms.base import GrowthAlgorithm
from pvtumour.algorithms.forecast_tables import with_doses, with_visits
from pvtumour.algorithms.frames import FrameAlgorithm, Inputs, Pipeline, upstream
from pvtumour.algorithms.team import Team
from pvtumour.fitting import SAMPLES
from pvtumour.mesh.intake.arrays import write_arrays
from pvtumour.settings import DECLARATIONS
from pvtumour.settings.expansion import day_of
from pvtumour.settings.tables import DAY, read_table
from savfem.errors import Cancelled
from savfem.rounding import tidy

if TYPE_CHECKING:
    from pvtumour.fitting.fit import Fit
    from pvtumour.fitting.forecast import Forecast
    from pvtumour.run import Run

USUAL_RUNS = 50  # at which the progress bar is half full. Nobody knows how many a search will take.
_EXAMPLE = "each name with the ends of its range, as in 'growth_rate 0.005 0.2; alpha 0.01 0.3'"
_SPELLINGS = {setting.paraview_name.lower(): name for name, setting in DECLARATIONS.items()}


class ForecastAlgorithm(FrameAlgorithm):
    """The output stays empty if `_update_within` runs out of time. Any other update waits."""

    def __init__(self) -> None:
        super().__init__(1)
        self._given: dict[str, Any] = {}
        self._forecast: Forecast | None = None  # of the frame shown
        self._status = ""

    def _set(self, name: str, value: Any) -> None:
        self._given[name] = value
        self.Modified()

    def _forecast_for(self) -> "Forecast":
        raise NotImplementedError

    def _frame(self, inputs: Inputs, time: float, team: Team) -> vtkUnstructuredGrid | None:
        self._forecast = None
        self._stopped_at = None
        self._status = ""
        if team.size > 1:
            raise ValueError("A fit runs in one process. Leave out mpirun, or use `pvtumour fit`.")
        try:
            forecast = self._forecast_for()
            time = min(max(time, self._times[0]), self._times[-1])
            fill = partial(forecast.fill, vtkUnstructuredGrid(), time)
            grid = self._await(f"Forecasting t = {time:g}", (forecast, time), fill, kind="frame")
        except TimeoutError:
            self._stopped_at = time
            return None
        self._forecast = forecast
        self._status = ""
        return grid

    def _update_within(self, seconds: float, time: float, team: Team) -> float | None:
        if self._stopped_at is not None:
            self.Modified()  # only now: the views were to take the empty output, and not to wait
        return self._try_update(seconds, time, team)

    def _prepared(self, key: object, make: Callable[..., "Forecast"]) -> "Forecast":
        """With the probability at all the times. One by one, each time could cost a run of every sample."""
        times = self._times

        def prepare() -> "Forecast":
            # Any change also gives it a run of its own. The fit's is shared with other threads.
            forecast = make(executor=self._background, end_time=times[-1])
            forecast.band(times)
            return forecast

        return self._await("Forecasting", (key, times), prepare, kind="forecast")

    @cached_property
    def _background(self) -> Background:
        from savfem._kernels.threads import pool

        return Background(pool.size)

    def _await(self, activity: str, key: object, job: Callable[[], Result], kind: str) -> Result:
        def gives_up() -> bool:
            runs = self._background.runs
            self._status = f"{activity}, run {runs + 1}"
            self.SetProgressText(self._status)
            self.UpdateProgress(runs / (runs + USUAL_RUNS))
            if self._aborted():
                raise Cancelled
            return monotonic() >= self._deadline

        return self._background.result(kind, key, job, gives_up)

    def _history(self) -> dict[str, np.ndarray]:
        return {} if self._forecast is None else with_doses(self._forecast)


class ForecastFilter(ForecastAlgorithm):
    """Fits the Tumour Growth upstream. It takes `visits`, `fit`, `until` and `samples`."""

    def __init__(self) -> None:
        super().__init__()
        self._fit: Fit | None = None
        self._values = ""  # its table, for a narrow panel

    def RequestUpdateExtent(
        self, request: vtkInformation, inputs: Inputs, outputs: vtkInformationVector
    ) -> int:
        port = inputs[0].GetInformationObject(0)
        port.Set(Pipeline.UPDATE_TIME_STEP(), 0.0)  # the run is needed, and none of its steps
        return 1

    def _growth(self) -> GrowthAlgorithm:
        if (growth := upstream(self, GrowthAlgorithm)) is None:
            raise ValueError("Tumour Forecast has no run: apply it to Tumour Growth, or to its Source.")
        return growth

    def _frame_times(self) -> np.ndarray:
        """Those of the run, and the days of the visits, even if they are later."""
        growth = self._growth()
        settings = growth._settings()
        days = []
        with suppress(ValueError):  # the fit says what is wrong with the table
            rows = read_table(self._visits(), [DAY], shape="a day")
            days = [tidy(day_of("visits", row.values[0], settings.start_date)) for row in rows]
        return np.union1d(growth._frame_times(), [day for day in days if day > settings.start_time])

    def _visits(self) -> Path:
        if not self._given.get("visits"):
            raise ValueError(
                "Tumour Forecast needs Visits: a CSV or Excel file with a column day, and one such as mask "
                "or tumour_volume."
            )
        return Path(self._given["visits"])

    def _samples(self) -> int:
        return self._given.get("samples", SAMPLES)

    def _forecast_for(self) -> "Forecast":
        self._fit = None
        self._values = ""
        run = self._run()
        if find_spec("tqdm") is None:
            raise ValueError("A fit needs tqdm. Run `pvtumour setup` in a terminal, then restart ParaView.")
        from pvtumour.fitting.fit import Fit, checked_samples
        from pvtumour.fitting.workers import Options

        samples = checked_samples(self._samples())
        visits = self._visits()
        ranges = read_ranges(self._given.get("fit") or "", run.settings.constants or ())
        until = self._given.get("until")
        options = Options(self._background, journal=self._journal)
        # A run takes on another end time or treatment, and then is still the same object.
        key = run, run.settings.end_time, run.settings.treatment, _stamped(visits), ranges, until
        settings = run.settings

        def fit() -> tuple[Fit, str]:
            found = Fit([run.varied(settings)], [visits], ranges, until, options=options)
            return found, _narrow_table(found)

        self._fit, self._values = self._await("Fitting", key, fit, kind="fit")
        return self._prepared((self._fit, samples), partial(self._fit.forecast, samples=samples))

    def _run(self) -> "Run":
        growth = self._growth()
        if growth._run is None or growth._shown_time is None:
            raise ValueError("Tumour Forecast has nothing to fit until the error in its input is mended.")
        return growth._run.whole()

    @cached_property
    def _journal(self) -> Path:
        """With it, a job that was stopped need not repeat its runs."""
        folder = tempfile.mkdtemp(prefix="pvtumour-fit-")
        weakref.finalize(self._background, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _frame(self, inputs: Inputs, time: float, team: Team) -> vtkUnstructuredGrid | None:
        grid = super()._frame(inputs, time, team)
        if grid is not None and self._fit is not None:
            for name, value in self._fit.values.items():
                low, high = self._fit.intervals[name]
                numbers = {f"fitted_{name}": value, f"fitted_{name}_low": low, f"fitted_{name}_high": high}
                write_arrays(grid.GetFieldData(), {key: np.array([each]) for key, each in numbers.items()})
        return grid

    def _history(self) -> dict[str, np.ndarray]:
        return {} if self._forecast is None else with_visits(super()._history(), self._forecast)


class PlanFilter(ForecastAlgorithm):
    """The forecast upstream, on the same samples, with other settings or `untreated`."""

    def _source(self) -> ForecastFilter:
        if (source := upstream(self, ForecastFilter)) is None:
            raise ValueError("Tumour Plan has no fit: apply it to Tumour Forecast.")
        return source

    def _frame_times(self) -> np.ndarray:
        return self._source()._frame_times()

    def _forecast_for(self) -> "Forecast":
        source = self._source()
        if source._stopped_at is not None:
            self._status = "Waiting for Tumour Forecast"
            raise TimeoutError
        if source._forecast is None or source._fit is None:
            raise ValueError("Tumour Plan has no fit until the error in Tumour Forecast is mended.")
        from pvtumour.fitting.plans import UNTREATED

        fit, samples = source._fit, source._samples()
        given = {name: value for name, value in self._given.items() if value is not None}
        is_untreated = given.pop("untreated", False)
        files = {name.removesuffix("_file"): Path(given.pop(name)) for name in list(given) if "_file" in name}
        changes: Any = {} if is_untreated else given | files
        if not (changes or is_untreated):
            raise ValueError("Tumour Plan changes nothing. Give it a schedule, or tick Untreated.")

        def forecast(**common: Any) -> "Forecast":
            plans = fit.compare({"plan": changes}, samples=samples, **common)
            return plans.forecasts[UNTREATED if is_untreated else "plan"]

        stamps = [_stamped(file) for file in files.values()]
        return self._prepared((fit, samples, is_untreated, changes, stamps), forecast)

    def _difference(self) -> str:
        """Taken sample by sample, it is often far surer than either band."""
        source = upstream(self, ForecastFilter)
        if self._forecast is None or source is None or source._forecast is None:
            return ""
        from pvtumour.fitting.plans import median_and_interval

        end = self._times[-1]
        differences = self._forecast.samples(end) - source._forecast.samples(end)
        median, low, high = median_and_interval(differences)
        return f"{median:+.4g} (90%: {low:+.4g} to {high:+.4g})"


def _narrow_table(fit: "Fit") -> str:
    lines = []
    for name, note in fit.notes().items():
        low, high = fit.intervals[name]
        lines.append(f"{name} = {fit.values[name]:.3g} (90%: {low:.3g} to {high:.3g})")
        lines += [f"    {note}"] * bool(note)
    return "\n".join([*lines, *fit._remarks()])


def read_ranges(text: str, constants: Collection[str]) -> dict[str, tuple[float, float]]:
    """A setting may be spelled as in Python, in a ParaView script or on the panel."""
    ranges = {}
    for row in filter(str.strip, re.split(r"[;\n]", text)):
        words = re.sub(r"[=:]|,\s", " ", row).split()
        try:
            first, *others, low, high = words
            ends = float(low), float(high)
        except ValueError:
            raise ValueError(f"Fit takes {_EXAMPLE}, not {row.strip()[:60]!r}.") from None
        name = "_".join([first, *others])
        if name not in constants:
            name = _SPELLINGS.get(name.replace("_", "").lower(), name)
        if name in ranges:
            raise ValueError(f"Fit names {name} twice. Keep one of its ranges.")
        ranges[name] = ends
    if not ranges:
        raise ValueError(f"Fit is empty. Give it {_EXAMPLE}.")
    return ranges


def _stamped(file: Path) -> tuple[Path, float | None]:
    path = os.path.expanduser(file)
    return file, os.path.getmtime(path) if os.path.exists(path) else None
