"""Adaptive steps: they recover from a step that is far too large, and they pay on a run that slows down."""

import math
import time
from functools import cache
from typing import Any

import numpy as np

from pvtumour import Simulation
from pvtumour.run import Run
from pvtumour.settings.presets import PRESETS
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.pfhub import TIME_UNIT, benchmark
from verification.runs import finish, reversals
from verification.structure import audit, laws

REFERENCE_STEP = 0.04  # in benchmark time
GAIN, QUICK_GAIN = 3, 1.5  # in accuracy for the same number of steps; the quick run ends sooner


def check_single(quick: bool = False) -> Section:
    size: dict[str, Any] = {"resolution": 40} if quick else {}
    start: dict[str, Any] = {"adaptive": True, "time_step": 0.01}
    step = 4e-4 if quick else 1e-4
    runs = {
        f"τ = {tau:g}": finish(Simulation.preset("single", time_step=tau, **size)) for tau in (step, step / 2)
    }
    coarse, fine = (history["tumour_mass"][-1] for history in runs.values())
    converged = 2 * fine - coarse

    simulation = Simulation.preset("single", **start, **size)
    ripples, history = reversals(simulation), simulation.history()
    missed = set(simulation.time_values) - set(history["time"])
    error = 100 * (history["tumour_mass"][-1] / converged - 1)
    preset = PRESETS["single"]
    audited = preset.settings(**start, **{"end_time": 0.02} if quick else {})
    criteria = [
        Criterion("reversals of u", [len(ripples)], 0, 0),
        Criterion("`sav_ratio`, at all steps", history["sav_ratio"].tolist(), 0.999, 1.001, ".5f"),
        Criterion("error of the last tumour mass, in %", [error], -1, 1, ".2f"),
        Criterion("frames that no step lands on", [len(missed)], 0, 0),
        *laws([audit(Run(preset.box(size.get("resolution")), audited))]),
    ]
    rows = [
        [name, len(found["time"]) - 1, f"{found['sav_ratio'][-1]:.5f}", f"{found['tumour_mass'][-1]:.4f}"]
        for name, found in ({"adaptive": history} | runs).items()
    ]
    rows.append(["converged", "", "", f"{converged:.4f}"])
    return Section(criteria, [table(["Run", "Steps", "Last `sav_ratio`", "Last tumour mass"], rows)])


class Timed:
    """A run of PFHub 1b, with cells of side 2. `quick` takes a corner of its square."""

    def __init__(self, quick: bool, step: float, adaptive: bool = False) -> None:
        side, end = (50, 200) if quick else (200, 1000)
        self.simulation = benchmark(side // 2, end, step, side, adaptive=adaptive, cache_megabytes=0)
        self.seconds = 0.0

    def advance(self, until: float) -> None:
        start = time.perf_counter()
        self.simulation.at(until)
        self.seconds += time.perf_counter() - start

    @property
    def times(self) -> np.ndarray:
        return self.simulation.history()["time"] / TIME_UNIT

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def energy(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.simulation.history()["energy"])


@cache
def _reference(quick: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times and energies, extrapolated from two runs with small fixed steps."""
    coarse, fine = (Timed(quick, step) for step in (REFERENCE_STEP, REFERENCE_STEP / 2))
    for run in (coarse, fine):
        run.advance(run.simulation.time_values[-1])
    return coarse.times, 2 * fine.energy(coarse.times) - coarse.energy(coarse.times)


def check_pfhub(quick: bool = False) -> Section:
    """Adaptive steps against as many equal ones. Neither run has a part in the reference."""
    times, reference = _reference(quick)  # which also loads the kernels
    adaptive = Timed(quick, REFERENCE_STEP, adaptive=True)
    frames = adaptive.simulation.time_values
    adaptive.advance(frames[-1])
    steps_per_frame = math.ceil(adaptive.steps / (len(frames) - 1))
    fixed = Timed(quick, frames[1] / TIME_UNIT / steps_per_frame)
    fixed.advance(frames[-1])
    runs = {"adaptive": adaptive, "fixed": fixed}

    errors = {name: 100 * np.abs(run.energy(times) / reference - 1) for name, run in runs.items()}
    gain = errors["fixed"].max() / errors["adaptive"].max()
    criteria = [
        Criterion("largest error of the adaptive run, in %", [errors["adaptive"].max()], high=1),
        Criterion("largest error, fixed over adaptive", [gain], low=QUICK_GAIN if quick else GAIN),
    ]
    rows = [
        [name, run.steps, f"{run.seconds:.1f}", f"{errors[name].max():.2f}%", f"{errors[name].mean():.2f}%"]
        for name, run in runs.items()
    ]

    figure, ((energies, sizes, deviations),) = plots.panels(1, 3, 3.2, sharex=True)
    for (name, run), line in zip(runs.items(), ("-", "--"), strict=True):
        energies.semilogx(run.times, run.energy(run.times), line, label=name)
        sizes.loglog(run.times[1:], np.diff(run.times), line, drawstyle="steps-pre")
        deviations.semilogx(times, errors[name], line)
    for axes, title in ((energies, "energy"), (sizes, "step"), (deviations, "error of the energy, in %")):
        axes.set(title=title, xlabel="benchmark time", xlim=(1, times[-1]))
    sizes.set_ylim(bottom=REFERENCE_STEP / 4)
    sizes.tick_params(axis="y", which="minor", labelleft=False)
    plots.legend(figure, energies)
    return Section(
        criteria,
        [
            Picture("adaptive", "The energy, the step and the error of PFHub 1b over time", figure),
            table(["Run", "Steps", "Seconds", "Largest error", "Mean error"], rows),
        ],
    )
