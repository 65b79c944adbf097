"""Saved runs of earlier formats, brought into today's form as they are read. Nothing else knows of them.

Format 1 knew only the paper's scheme and its closed model, and did not record the tumour's volume. Format 2
kept the unknowns of Newton's method in the order of the mesh, and not in that of the checkpoint's points.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.run import Run
from pvtumour.settings import Settings
from pvtumour.settings.syntax import TOKEN
from savfem.state import State
from savfem.stepping.measures import TUMOUR_LEVEL

_IN_MESH_ORDER = "at_nodes_"


def settings(stored: Mapping[str, Any], read: Settings) -> Settings:
    """Before there was a setting `model`, the names t, u and n in `proliferation` were the input's arrays."""
    formula = stored.get("proliferation")
    if "model" in stored or not isinstance(formula, str):
        return read

    def renamed(token: re.Match[str]) -> str:
        name = (token["name"] or "").strip("\"'")
        is_hidden = re.fullmatch(r"[tun](_([XYZ]{1,2}|\d+))?", name)
        return token[0].replace(name, f"input_{name}", 1) if is_hidden else token[0]

    return read.replace(proliferation=TOKEN.sub(renamed, formula))


def scalars(stored: dict[str, Any]) -> dict[str, Any]:
    return {"smooth_steps": stored["step"], "carried": {}, "audit": {}} | stored


def nodal_arrays(arrays: Mapping[str, np.ndarray], discretisation: Discretisation) -> dict[str, np.ndarray]:
    """Those of format 2, in the order of the stored points."""
    names = [name for name in arrays if name.startswith(_IN_MESH_ORDER)]
    if not names:
        return {}
    if discretisation.ranks.size > 1:
        raise ValueError(
            "This run with bounds was saved by an earlier release. Continue it for one frame in a single "
            "process, and then on any number of ranks."
        )
    from scipy.spatial import KDTree

    nodes = KDTree(discretisation.points).query(arrays["points"])[1]
    return {name.removeprefix(_IN_MESH_ORDER): arrays[name][nodes] for name in names}


def completed(
    run: Run, state: State, history: Mapping[str, np.ndarray]
) -> tuple[State, Mapping[str, np.ndarray]]:
    """With what format 1 lacks. The volume is NaN in the steps between, whose fields are not at hand."""
    if "tumour_volume" in state.diagnostics:
        return state, history
    volume = state.space.measure_above(state.fields, TUMOUR_LEVEL)
    volumes = np.full(len(history["time"]), np.nan)
    volumes[0] = run.history(0, 1)["tumour_volume"][0]
    volumes[state.step] = volume
    state = state.but(diagnostics={**state.diagnostics, "mass_gained": 0.0, "tumour_volume": volume})
    return state, {**history, "mass_gained": np.zeros(len(volumes)), "tumour_volume": volumes}
