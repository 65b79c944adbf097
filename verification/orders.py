"""Observed orders of convergence, in space on smooth data and in time on rough data."""

import math
from itertools import product

import numpy as np

from pvtumour.convergence import (
    FIELDS,
    NORMS,
    ConvergenceStudy,
    Snapshot,
    compare,
    convergence_study,
    difference,
    solutions,
)
from pvtumour.settings import Settings
from pvtumour.settings.presets import Box
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.plots import SYMBOLS

SLACK = 0.2
# Every term of the model matters, and u stays positive, so that P(u) is smooth.
SMOOTH = Settings(
    initial_nutrient="0.6 - 0.3*u",
    epsilon=0.2,
    chemotaxis=0.2,
    stabilisation=0.1,
    length_scale=1,
    time_step=1e-3,
    end_time=4e-3,
    tolerance=1e-12,
)
# (dimension, degree): the cells per side of the coarsest mesh, and the number of meshes.
MESHES = {
    (1, 1): (8, 5), (1, 2): (4, 5), (1, 3): (4, 4),
    (2, 1): (8, 5), (2, 2): (4, 5), (2, 3): (4, 4),
    (3, 1): (6, 4), (3, 2): (4, 4), (3, 3): (3, 4),
}  # fmt: skip
QUICK_MESHES = {
    (1, 1): (8, 3), (1, 2): (4, 4), (1, 3): (4, 4),
    (2, 1): (8, 3), (2, 2): (8, 3), (2, 3): (4, 3),
    (3, 1): (6, 3),
}  # fmt: skip


def check_space(quick: bool = False) -> Section:
    meshes = QUICK_MESHES if quick else MESHES
    studies, orders = {}, {}
    for case, mesh in meshes.items():
        runs = _smooth_runs(*case, *mesh)
        study = studies[case] = compare(runs, "space")
        orders[case] = {norm: [_number(study.orders[f][norm][-1]) for f in FIELDS] for norm in NORMS}
        orders[case]["inner"] = np.log2(_inner_error(*runs[-3:-1]) / _inner_error(*runs[-2:])).tolist()

    def excess(norm: str, gain: int) -> list[float]:
        return [order - q - gain for (_, q), found in orders.items() for order in found[norm]]

    criteria = [
        Criterion("L² order minus (q + 1)", excess("L2", 1), -SLACK, SLACK, ".2f"),
        Criterion("H¹ order minus q", excess("H1", 0), -SLACK, SLACK, ".2f"),
        Criterion("inner L∞ order minus (q + 1)", excess("inner", 1), -SLACK, SLACK, ".2f"),
        # In the corners the error has not settled: it need only be nearer to order q + 1 than to q.
        Criterion("L∞ order minus (q + 1)", excess("Linf", 1), -0.5, SLACK, ".2f"),
    ]
    rows = [
        [f"{d}D", q, ", ".join(str(side << level) for level in range(levels - 3, levels))]
        + [", ".join(f"{order:.2f}" for order in by_field) for by_field in orders[d, q].values()]
        for (d, q), (side, levels) in meshes.items()
    ]
    header = ["Dimension", "q", "Cells per side", *(SYMBOLS[norm] for norm in NORMS), "Inner L∞"]
    return Section(criteria, [_space_picture(studies), "The orders of u, μ and n:", table(header, rows)])


def check_time(quick: bool = False) -> Section:
    end, steps, levels = 0.0625, 128, 3 if quick else 5
    study = convergence_study(
        "rough", refine="time", levels=levels, resolution=32, end_time=end, time_step=end / steps
    )
    observed = [_number(p) for f, norm in product(FIELDS, NORMS) for p in study.orders[f][norm]]
    criterion = Criterion("order in time, of every field in every norm", observed, 0.9, 1.1, ".2f")

    figure, (row,) = plots.panels(1, len(NORMS), 3.2)
    counts = [steps << level for level in range(levels - 1)]
    for axes, norm in zip(row, NORMS, strict=True):
        for field in FIELDS:
            axes.loglog(counts, study.errors[field][norm], "o-", ms=4, label=SYMBOLS[field])
        plots.slope(axes, counts, 1.5 * study.errors["u"][norm][-1], -1, "order 1")
        axes.set(title=f"{SYMBOLS[norm]} error", xlabel="steps")
        axes.set_xticks(counts, map(str, counts))
        axes.set_xticks([], minor=True)
    plots.legend(figure, row[0])
    picture = Picture("time", "The errors halve with the step", figure)
    return Section([criterion], [picture, f"```text\n{study}\n```"])


def _smooth_runs(dimension: int, degree: int, side: int, levels: int) -> list[Snapshot]:
    """On the unit cube, with data whose odd derivatives vanish across its boundary."""
    tumour = "0.5 + 0.3" + "".join(f" * sin(pi*{axis})" for axis in "xyz"[:dimension])
    settings = SMOOTH.replace(degree=degree, initial_tumour=tumour)
    return list(solutions(Box(dimension, 0.5, side), settings, "space", levels))


def _inner_error(coarse: Snapshot, fine: Snapshot) -> np.ndarray:
    """L∞ without the nodes that are within a quarter of two sides: near the corners, and in 3D the edges."""
    inner = (np.abs(fine.nodes.points()) > 0.25 + 1e-9).sum(axis=1) < 2
    return np.abs(difference(coarse, fine)[inner]).max(axis=0)


def _number(order: float | None) -> float:
    return math.nan if order is None else order


def _space_picture(studies: dict[tuple[int, int], ConvergenceStudy]) -> Picture:
    figure, grid = plots.panels(len(NORMS), 3, 7, sharex="col", sharey="row")
    for ((d, q), study), (row, norm) in product(studies.items(), enumerate(NORMS)):
        axes, errors = grid[row, d - 1], study.errors["u"][norm]
        axes.loglog(study.sizes, errors, "o-", ms=4, label=f"degree {q}")
        label = "orders q + 1, q and q + 1" if q == 3 else None
        plots.slope(axes, study.sizes, errors[-1] / 2.5, q + (norm != "H1"), label)
        grid[row, 0].set_ylabel(f"{SYMBOLS[norm]} error of u")
        grid[0, d - 1].set_title(f"{d}D")
        grid[-1, d - 1].set_xlabel("longest edge")
        axes.set_xscale("log", base=2)
    plots.legend(figure, grid[0, 0])
    return Picture("space", "The error of u against the mesh size, by dimension, degree and norm", figure)
