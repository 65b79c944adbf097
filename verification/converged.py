"""Problems whose solutions are known from independent programs: see tests/reference."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from scipy.interpolate import CubicSpline

from pvtumour import Simulation
from pvtumour.mesh.intake import Domain
from pvtumour.settings.presets import PRESETS, Box
from savfem.fem.nodes import Nodes
from savfem.fem.quadrature import quadrature
from verification.runs import last_frame

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
EXTENDED = json.loads((REFERENCE / "extended.json").read_text())  # from FEniCS, at a few points


@dataclass(frozen=True)
class Case(ABC):
    """`single`, in another box and with these `overrides`."""

    name: str
    overrides: Mapping[str, Any]
    tumour_mass: float
    dimension: int = 2
    half_side: float = 1.0

    def simulation(self, resolution: int = 16, **more: Any) -> Simulation:
        settings = PRESETS["single"].settings(**{"sav_shift": None, **self.overrides, **more})
        return Simulation(Box(self.dimension, self.half_side, resolution), **vars(settings))

    def error(self, simulation: Simulation) -> float:
        """The relative L² error of u at the end."""
        state = simulation._run._timeline.at(simulation.time_values[-1])
        nodes = simulation._run.discretisation.of(state.space).nodes
        found, exact, weights = self._compared(nodes, state.fields[state.space.numbers, 0])
        return float(np.sqrt((weights * (found - exact) ** 2).sum() / (weights * exact**2).sum()))

    def mass_error(self, simulation: Simulation) -> float:
        return float(last_frame(simulation).field_data["tumour_mass"][0] / self.tumour_mass - 1)

    @abstractmethod
    def _compared(self, nodes: Nodes, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        """u and the reference at some points, and their weights."""


class Spectral(Case):
    def _compared(self, nodes: Nodes, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        reference, mesh = np.load(REFERENCE / f"{self.name}.npz"), nodes.mesh
        d = self.dimension
        axes = [reference["x"]] * d + [0.0] * (3 - d)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
        points[:, 2] = np.abs(points[:, 2])  # the presets are even in z, so half of a solid will do
        cells = pv.wrap(Domain(mesh.points, mesh.cells).to_grid()).find_containing_cell(points)
        offsets = points - mesh.points[mesh.cells[cells, 0]]
        along = np.linalg.solve(mesh.edges(cells).swapaxes(1, 2)[:, :d], offsets[:, :d, None])[..., 0]
        basis = nodes.element.values(np.column_stack([1 - along.sum(axis=1), along]))
        return (basis * u[nodes.cells[cells]]).sum(axis=1), reference["u"].ravel(), 1.0


class Radial(Case):
    def _compared(self, nodes: Nodes, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (r, profile), mesh, d = np.load(REFERENCE / "radial.npz")[self.name], nodes.mesh, self.dimension
        points, weights = quadrature(d, 2 * nodes.element.degree + 2)
        radii = np.sqrt(sum((mesh.points[mesh.cells, axis] @ points.T) ** 2 for axis in range(d)))
        measures = np.abs(np.linalg.det(mesh.edges(np.arange(len(mesh.cells)))[..., :d]))
        exact = CubicSpline(r, profile)(np.minimum(radii, r[-1]))
        return u[nodes.cells] @ nodes.element.values(points).T, exact, np.outer(measures, weights)


def _spectral(name: str, **overrides: Any) -> Case:
    return Spectral(name, overrides, float(np.load(REFERENCE / f"{name}.npz")["tumour_mass"]))


def _radial(name: str, case: Mapping[str, Any]) -> Case:
    overrides = {key: case[key] for key in ("epsilon", "proliferation", "end_time")}
    overrides["initial_tumour"] = f"seed(0, 0, 0, {case['seed_radius']})"
    return Radial(name, overrides, case["tumour_mass"], case["dimension"], case["half_side"])


CASES = {"single": _spectral("single"), "fast": _spectral("fast", proliferation=500, end_time=0.02)}
CASES |= {
    name: _radial(name, case) for name, case in json.loads((REFERENCE / "radial.json").read_text()).items()
}
