"""What several checks do with a run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyvista as pv

from pvtumour import Simulation, SimulationWarning

History = dict[str, np.ndarray]
LARGE_STEP, COARSE_MESH = "The step is too large", "The interface is too thin"
UNSTABLE = "At chemotaxis=.*, healthy tissue is unstable"
MASS_IS_OFF = "The tumour's mass (may be|is) off by"


@contextmanager
def expecting(*beginnings: str) -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings that begin so. Others are treated as before."""
    with warnings.catch_warnings(record=True) as caught:
        for beginning in beginnings:
            warnings.filterwarnings("always", beginning, SimulationWarning)
        yield caught


def finish(simulation: Simulation) -> History:
    last_frame(simulation)
    return simulation.history()


def reversals(simulation: Simulation) -> np.ndarray:
    """The times of the steps that change u against the step before: the mark of ripples."""
    times = finish(simulation)["time"]
    changes = np.diff([simulation.at(time)["u"] for time in times], axis=0)
    return times[2:][np.einsum("kp,kp->k", changes[1:], changes[:-1]) < 0]


def last_frame(simulation: Simulation) -> pv.UnstructuredGrid:
    return simulation.at(simulation.time_values[-1])


def values_at(frame: pv.DataSet, points: np.ndarray) -> dict[str, np.ndarray]:
    """The point arrays at these (count, 2) points of the plane."""
    probes = pv.PolyData(np.pad(points, ((0, 0), (0, 1)))).sample(frame)
    return {name: np.asarray(probes[name]) for name in frame.point_data}
