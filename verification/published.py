"""The paper's 90 spatial errors beside ours, and ours beside those of FEniCS."""

import json
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from pvtumour.convergence import FIELDS, NORMS, difference, norms, solutions
from pvtumour.settings.presets import PRESETS
from verification import plots
from verification.page import Criterion, Picture, Section, table
from verification.plots import SYMBOLS
from verification.runs import COARSE_MESH, expecting

PUBLISHED = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
FENICS = json.loads((Path(__file__).parents[1] / "tests/reference/spatial_errors.json").read_bytes())
NAMES, STEPS = ("single", "aggregation"), 4
ORDERS = {"L2": 2, "H1": 1, "Linf": 2}

Errors = dict[tuple[str, str, str], np.ndarray]  # by preset, field and norm; an entry for each mesh


def check(quick: bool = False) -> Section:
    sides = PUBLISHED["cells_per_side"][: 3 if quick else None]
    ours = {key: errors for name in NAMES for key, errors in _errors(name, sides).items()}
    theirs = {(name, f, norm): np.array(PUBLISHED[name][f][norm][: len(sides)]) for name, f, norm in ours}

    to_fenics = [ratio for key in ours for ratio in ours[key] / FENICS[" ".join(key)][: len(sides)]]
    criteria = [Criterion(f"ours over FEniCS's, all {len(to_fenics)} errors", to_fenics, 0.999, 1.001, ".5f")]
    for norm, order in ORDERS.items():
        ratios = [ratio for key in ours if key[2] == norm for ratio in ours[key] / theirs[key]]
        # Within half a refinement, an error is nearer to the paper's on that mesh than on any other.
        band = round(2 ** (-order / 2), 2), round(2 ** (order / 2), 2)
        criteria.append(Criterion(f"ours over the paper's, in {SYMBOLS[norm]}", ratios, *band, style=".2f"))
    rows = [
        [f"`{key[0]}`", SYMBOLS[key[1]], SYMBOLS[key[2]]]
        + [f"{our:.3g} ({their:g})" for our, their in zip(ours[key], theirs[key], strict=True)]
        for key in ours
    ]
    return Section(
        criteria,
        [
            _picture(sides, ours, theirs),
            "Our errors by cells per side, with the paper's in brackets:",
            table(["Preset", "Field", "Norm", *map(str, sides)], rows),
        ],
    )


def _errors(name: str, sides: list[int]) -> Errors:
    preset, step, rows = PRESETS[name], PUBLISHED["time_step"], []
    settings = preset.settings(time_step=step, end_time=STEPS * step)
    with expecting(COARSE_MESH):
        for coarse, fine in pairwise(solutions(preset.box(sides[0]), settings, "space", len(sides) + 1)):
            error = difference(coarse, fine)
            # Refining keeps the coarser mesh's vertices in front.
            rows.append(norms(fine.space, error) | {"Linf": np.abs(error[: len(coarse.nodes)]).max(axis=0)})
    return {
        (name, field, norm): np.array([row[norm][k] for row in rows])
        for (k, field), norm in product(enumerate(FIELDS), NORMS)
    }


def _picture(sides: list[int], ours: Errors, theirs: Errors) -> Picture:
    figure, grid = plots.panels(len(NAMES), len(NORMS), 5.4, sharex=True, sharey="col")
    for (name, field, norm), errors in ours.items():
        axes, colour = grid[NAMES.index(name), NORMS.index(norm)], f"C{FIELDS.index(field)}"
        axes.loglog(sides, errors, color=colour, label=f"{SYMBOLS[field]}, ours")
        axes.loglog(sides, theirs[name, field, norm], "o", color=colour, mfc="none", label="paper")
        axes.set_title(f"{name}, {SYMBOLS[norm]} error", fontsize="medium")
    for axes in grid[-1]:
        axes.set_xticks(sides, map(str, sides))
        axes.set_xticks([], minor=True)
        axes.set_xlabel("cells per side")
    plots.legend(figure, grid[0, 0])
    return Picture("published", "Our spatial errors as lines, and the paper's as circles", figure)
