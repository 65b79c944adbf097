"""Supply, death and treatment: against FEniCS, and in the three presets that show them."""

from typing import Any

import numpy as np

from pvtumour import Simulation
from pvtumour.settings.presets import PRESETS, Box
from verification import plots
from verification.converged import EXTENDED
from verification.page import Criterion, Picture, Section, table
from verification.runs import MASS_IS_OFF, expecting, finish, last_frame, values_at

CASES = "closed", "mobility", "reactions", "sources", "treatment", "boundary_supply", "held_nutrient"


def check_reference(quick: bool = False) -> Section:
    rows, differences = [], []
    for name in CASES[-1:] if quick else CASES:
        case = EXTENDED[name]
        step = 1e-3 if quick else 2.5e-4
        simulation = Simulation(Box(2, 1.0, 32), scheme="bdf2", degree=2, time_step=step, **case["settings"])
        history = finish(simulation)
        ours = history | values_at(last_frame(simulation), np.array(case["probes"]))
        fields = [np.abs(ours[field] - case["final"][field]).max() for field in ("u", "n")]
        masses = [abs(ours[mass][-1] - case["final"][mass]) for mass in ("tumour_mass", "nutrient_mass")]
        differences += fields + masses
        rows.append([f"`{name}`", *(f"{difference:.1e}" for difference in fields + masses)])
    criterion = Criterion("difference from FEniCS", differences, high=2e-4, style=".1e")
    return Section([criterion], [table(["Case", "u", "n", "`tumour_mass`", "`nutrient_mass`"], rows)])


def check_presets(quick: bool = False) -> Section:
    """Each does what its description says."""
    claims = {"spheroid": _starves, "treatment": _shrinks_and_regrows, "fingers": _grows_fingers}
    criteria, pictures = [], []
    for name in ["spheroid"] if quick else claims:
        coarse: dict[str, Any] = {"resolution": 40, "adaptive": False} if quick else {}
        simulation, times = Simulation.preset(name, **coarse), PRESETS[name].snapshots
        with expecting(MASS_IS_OFF) as doubts:
            frames = [simulation.at(time) for time in times]
        if not quick:
            criteria.append(Criterion(f"`{name}`: warnings of a wrong mass", [len(doubts)], 0, 0))
        criteria += claims[name](simulation)
        planes = {field: [plots.middle_plane(frame, field) for frame in frames] for field in ("u", "n")}
        figure = plots.snapshots(planes, [f"t = {time:g}" for time in times])
        pictures.append(Picture(name, f"u and n in {name} at five times", figure))
    return Section(criteria, pictures)


def _starves(simulation: Simulation) -> list[Criterion]:
    radius = values_at(last_frame(simulation), np.linspace((0, 0), (0.99, 0), 100))
    return [
        Criterion("`spheroid`: last n at the centre, which starves below 0.4", [radius["n"][0]], high=0.4),
        Criterion("`spheroid`: last u at the centre", [radius["u"][0]], high=0.5),
        Criterion("`spheroid`: last u in the rim", [radius["u"].max()], low=0.9),
    ]


def _shrinks_and_regrows(simulation: Simulation) -> list[Criterion]:
    history = finish(simulation)
    volume, first_dose = history["tumour_volume"], (history["treatment_rate"] > 0).argmax()
    before, least = volume[first_dose - 1], volume[first_dose:].min()
    return [
        Criterion("`treatment`: least volume over that before the doses", [least / before], 0.05, 0.5),
        Criterion("`treatment`: last volume over the least", [volume[-1] / least], low=2),
    ]


def _grows_fingers(simulation: Simulation) -> list[Criterion]:
    """The seed has five bulges, the first on the x axis. Between them are the gaps."""

    def reach(frame: Any, angle: float) -> float:
        radii = np.linspace(0, 0.99, 200)
        return radii[values_at(frame, np.outer(radii, (np.cos(angle), np.sin(angle))))["u"] > 0.5].max()

    tips = 2 * np.pi / 5 * np.arange(5)
    first, last = (
        np.array([reach(frame, tip) - reach(frame, tip + np.pi / 5) for tip in tips])
        for frame in (simulation.at(0), last_frame(simulation))
    )
    return [Criterion("`fingers`: last length of each over its first", (last / first).tolist(), low=4)]
