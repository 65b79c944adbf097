"""NIST's spinodal decomposition benchmark, PFHub 1b: this model without nutrient, with c = 0.3 + 0.4 u."""

import math
from typing import Any

import numpy as np

from pvtumour import Simulation
from pvtumour.settings.presets import Box
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.runs import finish

TIME_UNIT = 31.25  # model time for a unit of the benchmark's
# The energy by benchmark time, from benchmark/BM_001 of github.com/memphis-snl/memphis.
MEMPHIS = {0: 319.046, 1: 318.841, 5: 317.023, 10: 304.078, 20: 206.012}


def benchmark(resolution: int, end: float, step: float, side: float = 200, **settings: Any) -> Simulation:
    """On [0, side]², with a frame every 10 units of time. All times are the benchmark's."""
    return Simulation(
        Box(2, side / 2, resolution),
        initial_tumour=lambda x, y: _initial_tumour(x + side / 2, y + side / 2),
        initial_nutrient=0,
        epsilon=math.sqrt(0.32),
        kappa=0.128,
        proliferation=0,
        chemotaxis=0,
        sav_shift=100,
        length_scale=1,
        time_step=step * TIME_UNIT,
        end_time=end * TIME_UNIT,
        output_interval=10 * TIME_UNIT,
        **settings,
    )


def check(quick: bool = False) -> Section:
    end = 10 if quick else 20
    simulation = benchmark(100, end, 0.1) if quick else benchmark(200, end, 0.02)
    history = finish(simulation)
    times = history["time"] / TIME_UNIT
    ours = {time: float(np.interp(time, times, history["energy"])) for time in MEMPHIS if time <= end}
    percent = {time: 100 * (ours[time] / MEMPHIS[time] - 1) for time in ours}

    early = [value for time, value in percent.items() if time <= 10]
    criteria = [Criterion("difference in % up to time 10", early, -0.5, 0.5, ".3f")]
    if not quick:
        criteria.append(Criterion("difference in % at time 20", [percent[20]], -3, 3, ".3f"))
    rows = [[time, f"{MEMPHIS[time]:.3f}", f"{ours[time]:.3f}", f"{percent[time]:+.3f}%"] for time in ours]

    figure, ((chart, picture),) = plots.panels(1, 2, 3.6, width_ratios=(3, 2))
    chart.plot(times, history["energy"], label="ours")
    chart.plot(list(ours), [MEMPHIS[time] for time in ours], "o", color="black", mfc="none", label="MEMPHIS")
    chart.set(xlabel="benchmark time", ylabel="energy", xticks=range(0, end + 1, 5))
    chart.legend(frameon=False)
    c = 0.3 + 0.4 * plots.middle_plane(simulation.at(end * TIME_UNIT), "u")
    figure.colorbar(picture.imshow(c, "magma", origin="lower", interpolation="bilinear"))
    picture.set_title(f"c at time {end}", fontsize="medium")
    picture.set_axis_off()
    return Section(
        criteria,
        [
            Picture("pfhub", "The energy of PFHub 1b beside MEMPHIS's, and the last concentration", figure),
            table(["Benchmark time", "MEMPHIS", "Ours", "Difference"], rows),
        ],
    )


def _initial_tumour(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    c = 0.5 + 0.01 * (
        np.cos(0.105 * x) * np.cos(0.11 * y)
        + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
        + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y)
    )
    return (c - 0.3) / 0.4
