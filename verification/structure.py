"""Mass, both energies and the snapshots of the presets, at their own steps and at the paper's large ones."""

from dataclasses import dataclass

import numpy as np
import pyvista as pv

from pvtumour import Simulation
from pvtumour.convergence import FIELDS, Snapshot, squared_norms
from pvtumour.run import Run
from pvtumour.settings.presets import PAPERS_PRESETS
from savfem.stepping.sav import USUAL_STABILISATION
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.runs import COARSE_MESH, LARGE_STEP, UNSTABLE, History, expecting, finish

LARGE_STEPS = 1 / 200, 1 / 100
# The identity's defect is proportional to the solver's residual, and grows with the step.
TIGHT = {"tolerance": 1e-11}
U, N = FIELDS.index("u"), FIELDS.index("n")


@dataclass(frozen=True)
class Audit:
    """A run's history, and how well each step keeps the laws. Both defects are relative."""

    history: History
    mass_drift: np.ndarray
    identity_defect: np.ndarray
    planes: dict[str, list[np.ndarray]]  # of u and n, at the snapshots' times


def audit(run: Run, snapshots: tuple[float, ...] = ()) -> Audit:
    """The energy identity, with d for the change over a step and D for the dissipation, is

    dẼ + ε²/2 ‖∇du‖² + λ/2 ‖du‖² + ‖dn‖²/(2δ) + (dr)² + τ D = 0.
    """
    settings, damping = run.settings, []
    stabilisation = settings.stabilisation or USUAL_STABILISATION
    run.advance(settings.end_time)
    history = run.history()
    old = Snapshot.of(run, 0)
    for time in history["time"][1:]:
        new = Snapshot.of(run, time)
        squares, gradients = squared_norms(new.space, new.values - old.values)
        damping.append(
            settings.epsilon**2 / 2 * gradients[U]
            + stabilisation / 2 * squares[U]
            + squares[N] / (2 * settings.delta)
        )
        old = new
    energy, dr, tau = history["modified_energy"], np.diff(history["r"]), np.diff(history["time"])
    defect = np.diff(energy) + damping + dr**2 + tau * history["dissipation"][1:]
    grids = [pv.UnstructuredGrid(run.frame(time)) for time in snapshots]
    return Audit(
        history,
        history["mass"] / history["mass"][0] - 1,
        defect / abs(energy[0]),
        {name: [plots.middle_plane(grid, name) for grid in grids] for name in ("u", "n")},
    )


def laws(audits: list[Audit]) -> list[Criterion]:
    """What holds for steps of any size."""
    drift = max(np.abs(each.mass_drift).max() for each in audits)
    defect = max(np.abs(each.identity_defect).max() for each in audits)
    rise = max(np.diff(each.history["modified_energy"]).max() for each in audits)
    return [
        Criterion("largest relative drift of the mass", [drift], high=1e-12, style=".0e"),
        Criterion("largest defect of the energy identity, over Ẽ(0)", [defect], high=1e-8, style=".0e"),
        Criterion("largest change of Ẽ in a step", [rise], high=0, style=".1e"),
    ]


def check(quick: bool = False) -> Section:
    audits: dict[tuple[str, float], Audit] = {}
    own, rows, pictures = [], [], []
    for name, preset in PAPERS_PRESETS.items():
        box = preset.box({2: 24, 3: 10}[preset.dimension] if quick else None)
        for step in (preset.settings(scheme="euler").steps.time_step, *LARGE_STEPS):
            large, expected = step in LARGE_STEPS, [COARSE_MESH] if quick else []
            with expecting(*expected, *[LARGE_STEP] * large) as caught:
                run = Run(box, preset.settings(time_step=step, **TIGHT if large else {}))
                found = audits[name, step] = audit(run, () if large else preset.snapshots)
            warned = any(str(warning.message).startswith(LARGE_STEP) for warning in caught)
            rows.append([f"`{name}`", f"1/{1 / step:.0f}", *_cells(found), "yes" if warned else "no"])
            if not large:
                own.append(found.history)
            if not large and preset.snapshots:
                figure = plots.snapshots(found.planes, [f"t = {time:g}" for time in preset.snapshots])
                figure.suptitle(name + ", on the plane z = 0" * (preset.dimension == 3))
                pictures.append(Picture(name, f"u and n in {name} at the paper's times", figure))

    criteria = [
        *laws(list(audits.values())),
        Criterion(
            "largest change of E in a step, at the presets' own steps",
            [max(np.diff(history["energy"]).max() for history in own)],
            high=0,
            style=".1e",
        ),
    ]
    header = ["Preset", "τ", "Mass drift", "Identity defect", "Last E", "Last Ẽ", "Last `sav_ratio`", "Warns"]
    return Section(criteria, [_histories(audits), table(header, rows), *pictures])


def check_quadratic_energy(quick: bool = False) -> Section:
    """The 3D run under both readings of the paper's λ."""
    resolution, planes, rows, gaps = 16 if quick else 32, {}, [], []
    times = PAPERS_PRESETS["chemotaxis"].snapshots
    for omega in (PAPERS_PRESETS["chemotaxis"].overrides["stabilisation"], 0):
        with expecting(COARSE_MESH, *[LARGE_STEP, UNSTABLE] * (omega == 0)):
            simulation = Simulation.preset(
                "chemotaxis", resolution=resolution, scheme="euler", quadratic_energy=omega
            )
            history = finish(simulation)
        planes[f"u, ω = {omega:g}"] = [plots.middle_plane(simulation.at(time), "u") for time in times]
        energy, modified = history["energy"], history["modified_energy"]
        gaps.append(abs(energy[-1] - modified[-1]) / (energy[0] - energy[-1]))
        rows.append([f"{omega:g}", *(f"{value:.3f}" for value in (energy[0], energy[-1], modified[-1]))])
    criteria = [
        Criterion("ω = λ: last gap between E and Ẽ, over the fall of E", gaps[:1], high=0.05),
        Criterion("ω = 0: the same", gaps[1:], low=0.5),
    ]
    figure = plots.snapshots(planes, [f"t = {time:g}" for time in times])
    picture = Picture("quadratic-energy", "u on the plane z = 0, with and without the quadratic term", figure)
    return Section(criteria, [picture, table(["ω", "First E", "Last E", "Last Ẽ"], rows)])


def _cells(found: Audit) -> list[str]:
    defects = (f"{np.abs(defect).max():.0e}" for defect in (found.mass_drift, found.identity_defect))
    last = (f"{found.history[name][-1]:.4f}" for name in ("energy", "modified_energy", "sav_ratio"))
    return [*defects, *last]


def _histories(audits: dict[tuple[str, float], Audit]) -> Picture:
    figure, grid = plots.panels(4, len(PAPERS_PRESETS), 8, sharex="col")
    for (name, step), found in audits.items():
        history, column = found.history, grid[:, list(PAPERS_PRESETS).index(name)]
        curves = {
            "energy E": history["energy"],
            "modified energy Ẽ": history["modified_energy"],
            "tumour mass ∫ u": history["tumour_mass"],
            "drift of ∫ (u + n), in 1e-15": 1e15 * found.mass_drift,
        }
        label = f"τ = 1/{1 / step:.0f}" if step in LARGE_STEPS else "the preset's own step"
        for axes, first, (title, values) in zip(column, grid[:, 0], curves.items(), strict=True):
            axes.plot(history["time"], values, label=label)
            first.set_ylabel(title)
        column[0].set_title(name)
        column[-1].set_xlabel("time")
    plots.legend(figure, grid[0, 0])
    return Picture("histories", "Energies and masses over time, for each preset and three steps", figure)
