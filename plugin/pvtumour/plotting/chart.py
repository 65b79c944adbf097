"""The energies and masses over time. Matplotlib draws them, without OpenGL."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pvtumour.plotting import NUTRIENT_COLOUR, TUMOUR_COLOUR
from pvtumour.store import files

_PANELS = {
    "Energy": [
        ("energy", "energy $E$", "black", "-"),
        ("modified_energy", r"modified energy $\tilde{E}$", "#edae49", "--"),
    ],
    "Mass": [
        ("mass", r"total $\int (u + n)$", "black", "-"),
        ("tumour_mass", r"tumour $\int u$", TUMOUR_COLOUR, "-"),
        ("nutrient_mass", r"nutrient $\int n$", NUTRIENT_COLOUR, "-"),
    ],
}


def plot_history(history: Mapping[str, np.ndarray], target: Path | None) -> Figure:
    """Write the chart to `target`, or show it."""
    if target is None:
        from matplotlib import pyplot

    figure = (Figure if target else pyplot.figure)(figsize=(10, 4), layout="constrained")
    marker = "o" if len(history["time"]) == 1 else None
    for axes, (title, curves) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
        for name, label, colour, line in curves:
            axes.plot(history["time"], history[name], line, color=colour, label=label, lw=2, marker=marker)
        axes.set(title=title, xlabel="time")
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=6)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    if target is None:
        pyplot.show()
    else:
        with files.replacing(target) as stream:
            figure.savefig(stream, format=target.suffix[1:].lower(), dpi=110)
    return figure
