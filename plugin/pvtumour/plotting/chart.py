"""The energies, the masses and the tumour's volume over time. Matplotlib draws them, without OpenGL."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvtumour.plotting import NUTRIENT_COLOUR, TREATMENT_COLOUR, TUMOUR_COLOUR
from pvtumour.plotting.labels import Units
from pvtumour.plotting.notebook import skip_as_result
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
    "Tumour volume": [
        ("tumour_volume", "where $u > {level}$", TUMOUR_COLOUR, "-"),
        ("dead_volume", "dead", "dimgrey", "-"),
    ],
}
# The columns that rise with each fraction or dose: their labels, markers, and heights in a panel.
_SCHEDULES = {"radiation_dose": ("radiation", "|", 0.02), "drug_rate": ("drug", "^", 0.05)}


def plot_history(history: Mapping[str, np.ndarray], target: Path | None, units: Units) -> Figure:
    """Write the chart to `target`, or show it. It has the curves that the model measures."""
    if target is None:
        from matplotlib import pyplot

    shown = {title: [curve for curve in curves if curve[0] in history] for title, curves in _PANELS.items()}
    shown = {title: curves for title, curves in shown.items() if curves}
    figure = (Figure if target else pyplot.figure)(figsize=(10, 4))
    panels = figure.subplots(1, len(shown), squeeze=False)[0]
    figure.subplots_adjust(0.08, 0.12, 0.98, 0.92, wspace=0.3)
    level = f"{history['detection_level'][0]:g}" if "detection_level" in history else "1/2"
    marker = "o" if len(history["time"]) == 1 else None
    for axes, (title, curves) in zip(panels, shown.items(), strict=True):
        for name, label, colour, line in curves:
            text = label.replace("{level}", level)
            axes.plot(history["time"], history[name], line, color=colour, label=text, lw=2, marker=marker)
        _mark_treatments(axes, history, is_labelled=axes is panels[-1])
        has_unit = title == "Tumour volume" or (title == "Mass" and units.time)
        axes.set(title=title, xlabel=units.time or "time", ylabel=units.volume if has_unit else "")
        axes.margins(x=0)
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    if target is None:
        pyplot.show()
        skip_as_result(figure)
    else:
        with files.replacing(target) as stream:
            figure.savefig(stream, format=target.suffix[1:].lower(), dpi=110)
    return figure


def treated_spans(history: Mapping[str, np.ndarray]) -> np.ndarray:
    """(spans, 2): the start and the end of each stretch of time under treatment."""
    is_treated = np.append(history.get("treatment_rate", np.zeros(1)) > 0, False)
    return history["time"][np.flatnonzero(np.diff(is_treated))].reshape(-1, 2)


def _mark_treatments(axes: Axes, history: Mapping[str, np.ndarray], is_labelled: bool) -> None:
    """Each band has an edge, which shows even the shortest."""
    for number, (start, end) in enumerate(treated_spans(history)):
        label = "treatment" if is_labelled and number == 0 else None
        axes.axvspan(start, end, color=TREATMENT_COLOUR, alpha=0.3, lw=1, label=label)
    for name, (kind, marker, height) in _SCHEDULES.items():
        if name in history:
            days = history["time"][:-1][np.diff(history[name]) > 0]
            heights = np.full(len(days), height)
            in_panel = axes.get_xaxis_transform()
            label = kind if is_labelled else None
            axes.plot(days, heights, marker, color=TREATMENT_COLOUR, transform=in_panel, label=label)
