"""The public `fit`, and its result."""

import math
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pvtumour.fitting import SAMPLES, posterior, scenarios
from pvtumour.fitting.forecast import Forecast
from pvtumour.fitting.misfit import Misfit, is_by_ratio
from pvtumour.fitting.plans import UNTREATED, Comparison
from pvtumour.fitting.ranges import Range, checked_ranges, with_places
from pvtumour.fitting.scenarios import Scenario
from pvtumour.fitting.search import Estimate, Search, Study, estimate_for
from pvtumour.fitting.text import as_table
from pvtumour.fitting.visits import VOLUME, Visit, as_day, read_visits
from pvtumour.fitting.workers import Options, Workers
from pvtumour.progress import run_counter
from pvtumour.run import Run
from pvtumour.settings.keywords import Keywords, Unpack

if TYPE_CHECKING:
    from pvtumour.simulation import Simulation

MOST_SAMPLES = 10_000
ON_BOUND = 0.005  # of the range
# A value is not determined if its interval has this share of the range, or if its ends have this ratio.
OPEN_SHARE, OPEN_RATIO = 0.5, 4.0
TRADING = 0.9  # a correlation
WRONG_START = 10.0  # a ratio of volumes


def fit(
    simulation: "Simulation | Sequence[Simulation]",
    visits: Any,
    *,
    until: Any = None,
    starts: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = True,
    **ranges: tuple[float, float],
) -> "Fit":
    """Find the values with which a simulation best matches what was measured, and how sure they are.

    Parameters
    ----------
    simulation : Simulation, or a list of them
        Its values are the first guess, and it stays as it is. Several subjects share the fitted values.
    visits : path or table, or a list with one for each subject
        With the column ``day`` or ``date``, and ``mask``, ``density`` or field arrays such as
        ``tumour_volume``. Days may repeat, and cells may be empty.
    until : float or date, optional
        Later visits are left out, so that `score` can test the forecast on them.
    starts : int, optional
        How many searches to make. By default up to four for a spherical run, and else one.
    seed : int
        The same seed gives the same result, on any executor.
    executor : concurrent.futures.Executor, optional
        Where the runs are computed. By default on all the cores.
    progress : bool
        Show a progress bar.
    **ranges : (float, float)
        The ends for each setting or constant to be fitted.

    Examples
    --------
    >>> import pvtumour
    >>> sim = pvtumour.Simulation.spherical(model="solid", seed_radius=5, end_time=60)
    >>> visits = {"day": [10, 20, 30, 40], "tumour_volume": [850, 1450, 2300, 3900]}
    >>> round(pvtumour.fit(sim, visits, growth_rate=(0.005, 0.2)).values["growth_rate"], 3)
    0.05
    """
    simulations = list(simulation) if isinstance(simulation, list | tuple) else [simulation]
    tables = visits if isinstance(simulation, list | tuple) else [visits]
    if not (simulations and isinstance(tables, list | tuple) and len(tables) == len(simulations)):
        raise ValueError(f"{len(simulations)} simulations need a list of as many tables of visits.")
    runs = [scenarios.run_of(each) for each in simulations]
    return Fit(runs, tables, ranges, until, starts, seed, Options(executor, progress))


class Fit:
    """What `fit` found. Print it for a table.

    Attributes
    ----------
    values : dict
        The best value, by name.
    intervals : dict
        The 90% interval of each.
    undetermined, on_bound : list of str
        The names whose values the data leave open, and those that lie at an end of their range.
    noise : dict
        The standard deviation of one measurement, as the residuals show it. For volumes it is relative.

    Examples
    --------
    >>> import pvtumour
    >>> sim = pvtumour.Simulation.spherical(model="solid", seed_radius=5, end_time=60)
    >>> visits = {"day": [10, 20, 30, 40], "tumour_volume": [850, 1450, 2300, 3900]}
    >>> pvtumour.fit(sim, visits, growth_rate=(0.005, 0.2), clearance=(0.01, 1)).undetermined
    ['clearance']
    """

    def __init__(
        self,
        runs: Sequence[Run],
        tables: Sequence[Any],
        ranges: Mapping[str, Any],
        until: Any = None,
        starts: int | None = None,
        seed: int = 0,
        options: Options | None = None,
    ) -> None:
        self._options = options = options or Options()
        self._seed = _count("seed", seed, 0, 2**32 - 1)
        shared = checked_ranges(ranges, [run.settings for run in runs])
        if starts is None:
            starts = min(len(shared), 4) if all(run.dimension == 1 for run in runs) else 1
        starts = _count("starts", starts, 1, 100)
        self._visits = [read_visits(table, run) for table, run in zip(tables, runs, strict=True)]
        self._fitted = [_fitted(visits, until, run) for visits, run in zip(self._visits, runs, strict=True)]
        misfits = [Misfit.of(visits, run) for visits, run in zip(self._fitted, runs, strict=True)]
        for visits, run in zip(self._fitted, runs, strict=True):
            _check_start(visits[0], run, ranges)
        margins = [
            Range("initial_margin", -misfit.widest_margin, misfit.widest_margin, subject=subject)
            for subject, misfit in enumerate(misfits)
            if misfit.widest_margin and "initial_margin" not in ranges
        ]
        self._ranges = [*shared, *margins]

        ends = [
            max(run.settings.end_time, each[-1].day) for run, each in zip(runs, self._visits, strict=True)
        ]
        with run_counter("Fitting", options.progress) as bar:
            found = estimate_for(runs, ends, misfits, self._ranges, starts, self._seed, options, bar)
        self._estimate: Estimate = found[0]
        self._search: Search = found[1]
        self._runs: list[Run] = found[2]
        self._samples: dict[int, np.ndarray] = {}

        best = self._estimate.best.places
        draws = posterior.draws(self._estimate, self._seed)
        self._correlations = np.atleast_2d(np.corrcoef(draws.T))
        self._ends = posterior.intervals(self._estimate, draws)
        self.values = {each.name: each.value(best[k]) for k, each in enumerate(shared)}
        self.intervals = {
            each.name: (each.value(self._ends[0, k]), each.value(self._ends[1, k]))
            for k, each in enumerate(shared)
        }
        self.undetermined = [each.name for k, each in enumerate(shared) if _is_open(each, *self._ends[:, k])]
        self.on_bound = [each.name for k, each in enumerate(shared) if min(best[k], 1 - best[k]) < ON_BOUND]
        self.noise = dict(self._estimate.noise.deviations)

    @cached_property
    def simulations(self) -> list["Simulation"]:
        """One for each subject, with the best values."""
        from pvtumour.simulation import Simulation

        return [Simulation._of(run.varied(run.settings)) for run in self._runs]

    @property
    def simulation(self) -> "Simulation":
        """That of the first subject."""
        return self.simulations[0]

    def forecast(
        self,
        subject: "int | Simulation" = 0,
        *,
        from_latest: bool = False,
        samples: int = SAMPLES,
        executor: Executor | None = None,
        progress: bool | None = None,
        **settings: Unpack[Keywords],
    ) -> Forecast:
        """What happens next, with a band. Nothing is computed for it until it is asked for.

        Parameters
        ----------
        subject : int or Simulation
            One of those that were fitted, or another to which the values are to be applied.
        from_latest : bool
            Start again from the last scan that was fitted or, in a spherical run, from the last size.
        samples : int
            How many runs make the band.
        executor, progress
            By default those of the fit.
        **settings
            What is to be different, such as ``end_time`` or ``radiotherapy``.
        """
        options = self._options_with(executor, progress)
        return self._forecast(self._scenario(subject).changed(settings), from_latest, samples, options)

    def compare(
        self,
        plans: Mapping[str, Keywords],
        subject: "int | Simulation" = 0,
        *,
        from_latest: bool = False,
        samples: int = SAMPLES,
        executor: Executor | None = None,
        progress: bool | None = None,
        **settings: Unpack[Keywords],
    ) -> Comparison:
        """Forecasts for several plans, and for no treatment after the last fitted visit, on the same samples.

        Parameters
        ----------
        plans : dict
            For each plan's name, the settings that it changes. A schedule is replaced whole, so it must
            also list what has been given already.
        subject, from_latest, samples, executor, progress, **settings
            As in `forecast`, for all the plans.
        """
        if not (
            isinstance(plans, Mapping) and plans and all(isinstance(each, Mapping) for each in plans.values())
        ):
            raise ValueError(
                'plans must give each name its settings, as in {"boost": {"radiotherapy": "b.csv"}}.'
            )
        options = self._options_with(executor, progress)
        common = self._scenario(subject).changed(settings)
        chosen = {UNTREATED: common.untreated()} | {
            str(name): common.changed(plan) for name, plan in plans.items()
        }
        return Comparison(
            {name: self._forecast(each, from_latest, samples, options) for name, each in chosen.items()}
        )

    def notes(self) -> dict[str, str]:
        """For each name, what is doubtful about its value, or ""."""
        notes = {}
        for k, name in enumerate(self.values):
            partners = [
                other
                for j, other in enumerate(self.values)
                if j != k and abs(self._correlations[k, j]) > TRADING
            ]
            side = "lower" if self._estimate.best.places[k] < 0.5 else "upper"
            remarks = [
                "not determined by the data" * (name in self.undetermined),
                f"on its {side} bound" * (name in self.on_bound),
                f"trades against {' and '.join(partners)}" * bool(partners),
            ]
            notes[name] = "; ".join(filter(None, remarks))
        return notes

    def __repr__(self) -> str:
        notes = self.notes()
        rows = [
            [name, f"{value:.4g}", "{:.4g} to {:.4g}".format(*self.intervals[name]), notes[name]]
            for name, value in self.values.items()
        ]
        return "\n".join([as_table([["name", "value", "90% interval", ""], *rows]), *self._remarks()])

    def _remarks(self) -> list[str]:
        """What goes below a table of the values."""
        noise = [
            f"{name} {size:.1%}" if is_by_ratio(name) else f"{name} {size:.2g}"
            for name, size in self.noise.items()
        ]
        lines = [f"Fitted to {sum(map(len, self._fitted))} visits. Noise: {', '.join(noise)}."]
        for each, place in zip(self._ranges, self._estimate.best.places, strict=True):
            if each.subject is not None:
                whose = f" of subject {each.subject}" * (len(self._runs) > 1)
                lines.append(f"The first mask{whose} may be off too: initial_margin={each.value(place):.2g}.")
        if failures := self._search.failures:
            lines.append(f"{len(failures)} runs failed and were passed over. The first: {failures[0]}")
        if not self._estimate.has_converged:
            lines.append("The search had not settled. Fit again from these values, or fit fewer.")
        return lines

    def _options_with(self, executor: Executor | None, progress: bool | None) -> Options:
        own = self._options
        return replace(
            own, executor=executor or own.executor, progress=own.progress if progress is None else progress
        )

    def _scenario(self, subject: "int | Simulation") -> Scenario:
        if not isinstance(subject, Integral):
            run = scenarios.run_of(subject)
            shared = [each for each in self._ranges if each.subject is None]
            checked_ranges({each.name: (each.low, each.high) for each in shared}, [run.settings])
            run = run.varied(with_places(run.settings, self._ranges, self._estimate.best.places))
            return Scenario(run, self._ranges, None, [], run.settings.start_time)
        index = _count("subject", subject, 0, len(self._runs) - 1)
        return Scenario(
            self._runs[index], self._ranges, index, self._visits[index], self._fitted[index][-1].day
        )

    def _forecast(self, scenario: Scenario, from_latest: bool, samples: int, options: Options) -> Forecast:
        count = checked_samples(samples)
        if from_latest:
            scenario = scenario.from_latest(self.noise)
        return Forecast(
            scenario, lambda: scenario.settings_at(self._places(count, options), self._seed), options
        )

    def _places(self, count: int, options: Options) -> np.ndarray:
        if count not in self._samples:
            study: Study = self._search.study
            with run_counter("Sampling", options.progress) as bar:
                workers = Workers(study, options, bar)
                self._samples[count] = posterior.samples(self._estimate, workers, count, self._seed)
        return self._samples[count]


def checked_samples(samples: Any) -> int:
    return _count("samples", samples, 10, MOST_SAMPLES)


def _count(name: str, value: Any, least: int, most: int) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r:.60}.")
    return int(value)


def _fitted(visits: list[Visit], until: Any, run: Run) -> list[Visit]:
    last = math.inf if until is None else as_day("until", until, run)
    fitted = [visit for visit in visits if visit.day <= last]
    if not fitted or fitted[-1].day <= run.settings.start_time:
        limit = f", and up to until={last:g}" * (until is not None)
        raise ValueError(f"A fit needs a visit after start_time={run.settings.start_time:g}{limit}. Add one.")
    return fitted


def _check_start(first: Visit, run: Run, ranges: Mapping[str, Any]) -> None:
    """No rate could make up for a table in another unit."""
    own = run.state(run.settings.start_time).diagnostics[VOLUME]
    tumour = run.settings.initial_tumour
    names = {"seed_radius", "detection_level", *re.findall(r"\w+", tumour if isinstance(tumour, str) else "")}
    is_fixed = first.day == run.settings.start_time and names.isdisjoint(ranges)
    if (
        is_fixed
        and own > 0
        and first.volume > 0
        and abs(math.log(first.volume / own)) > math.log(WRONG_START)
    ):
        raise ValueError(
            f"The simulation starts with a volume of {own:.4g}, and the visit of that day has "
            f"{first.volume:.4g}. Give both in the same unit, and start from the tumour that was measured."
        )


def _is_open(limits: Range, low: float, high: float) -> bool:
    is_wide = limits.low > 0 and limits.value(high) > OPEN_RATIO * limits.value(low)
    return is_wide or high - low > OPEN_SHARE
