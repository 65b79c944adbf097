"""Run by test_ranks.py under mpirun: solves each problem together and alone, and prints how they differ."""

import gc
import json
import warnings

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy

from pvtumour.mesh.intake import Domain, FacetValues
from pvtumour.run import Run
from pvtumour.settings import Settings
from pvtumour.settings.presets import PRESETS
from savfem.fem.mesh import box
from savfem.linalg import factorised
from savfem.linalg.multigrid_on_ranks import MultigridOnRanks
from savfem.parallel.ranks import Ranks

warnings.simplefilter("ignore")
ranks = Ranks(MPI.COMM_WORLD)
gc.disable()


def tagged(dimension, resolution, cells=slice(None)):
    mesh = box(dimension, 1.0, resolution)
    tags = (mesh.points[mesh.cells].mean(axis=1)[:, 0] > 0.2).astype(np.int8)
    return Domain(mesh.points, mesh.cells[cells], {}, {"tag": tags[cells]}).to_grid()


def with_inlet(cells=slice(None)):
    """A square with a set at x = −1. A piece that does not reach there has never heard of it."""
    mesh = box(2, 1.0, 6)
    left = np.flatnonzero(mesh.points[:, 0] == -1)
    inlet = FacetValues(np.column_stack([left[:-1], left[1:]]), np.ones(len(left) - 1))
    by_x = mesh.cells[np.argsort(mesh.points[mesh.cells, 0].sum(axis=1), kind="stable")]
    piece = Domain(mesh.points, by_x, boundary_data={"inlet": inlet}).part(np.arange(len(by_x))[cells])
    if not len(piece.boundary_data["inlet"].facets):
        piece.boundary_data.clear()
    return piece.to_grid(with_facets=True)


def compare(piece, whole, settings, on_first=False):
    if ranks.rank == 0:  # the ranks may let go of earlier runs at different moments
        gc.collect()
    time = 6 * settings.time_step
    together, alone = Run(piece, settings, ranks, on_first=on_first), Run(whole, settings)
    ours, theirs = together.frame(time), alone.frame(time)
    error = 0.0
    if ours.GetNumberOfPoints():
        _, same = KDTree(vtk_to_numpy(theirs.GetPoints().GetData())).query(
            vtk_to_numpy(ours.GetPoints().GetData())
        )
        for name in ("u", "mu", "n", "sigma"):
            a, b = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for grid in (ours, theirs))
            error = max(error, np.abs(a - b[same]).max() / np.abs(b).max())
    history = together.history()
    for name, values in alone.history().items():
        error = max(error, np.abs(history[name] - values).max() / (np.abs(values).max() or 1))
    mass = history["mass"] - history["mass_gained"]
    return {
        "error": float(ranks.max(error)),
        "mass_drift": float(np.abs(mass / mass[0] - 1).max()),
        "iterations": [run._timeline.at(time).iterations for run in (together, alone)],
        "method": together._timeline.at(time).method,
        "cells": ranks.all_gather(ours.GetNumberOfCells()),
        "all_cells": theirs.GetNumberOfCells(),
    }


def preset(name, resolution, **settings):
    return compare(
        PRESETS[name].box(resolution), PRESETS[name].box(resolution), PRESETS[name].settings(**settings)
    )


def refusal(**settings):
    try:
        Run(PRESETS["single"].box(6), Settings(**settings), ranks)
    except ValueError as error:
        return ranks.all_gather(str(error))


tissue = Settings(epsilon=0.1, initial_tumour="0.8*tag", proliferation="10 + 30*tag", degree=3, refinements=1)
scattered = slice(ranks.rank, None, ranks.size)
slab = slice(72 * ranks.rank // ranks.size, 72 * (ranks.rank + 1) // ranks.size)
fed = Settings(epsilon=0.2, scheme="bdf2", degree=2, held_nutrient="inlet", supply_level="2 + 50*t")
every_term = {
    "tumour_mobility": "0.01 + u^2",
    "nutrient_mobility": "2 + x",
    "death": "5*n",
    "treatment": "0.0012 0.0011 90",
    "treatment_map": "1 + y",
    "consumption": "3 + x",
    "supply": "9*(1 - u)^2",
    "boundary_supply": "4 + x + t",
    "held_nutrient": "boundary * (x > 0)",
    "tumour_source": "u*n",
    "nutrient_source": -1,
}
results = {
    "2D": preset("single", 24),
    "3D": preset("chemotaxis", 8),
    "3D, degree 2": preset("chemotaxis", 4, degree=2),
    "factors, 2D": preset("single", 64),
    "factors, stiff": preset("single", 32, time_step=0.1, proliferation=0, chemotaxis=0, stabilisation=3),
    "factors, 3D": preset("chemotaxis", 19),
    "factors, held": preset("single", 24, held_nutrient="boundary", supply="9*(x > 0)"),
    "multigrid, mobility": preset("chemotaxis", 14, tumour_mobility="0.1 + u^2", held_nutrient="boundary"),
    "an empty piece": preset("single", 2),
    "adaptive": preset("single", 12, adaptive=True, tolerance=1e-10),
    "fast growth": preset("single", 12, time_step=0.03, proliferation=1e5),
    "scattered cells": compare(tagged(2, 4, scattered), tagged(2, 4), tissue),
    "whole mesh": compare(tagged(3, 4), tagged(3, 4), Settings(epsilon=0.1), on_first=True),
    "BDF2": preset("chemotaxis", 6, scheme="bdf2"),
    "every term": preset("single", 12, **every_term),
    "every term, BDF2, an empty piece": preset("single", 2, scheme="bdf2", **every_term),
    "every term, BDF2, adaptive": preset(
        "single", 8, scheme="bdf2", adaptive=True, adaptive_tolerance=1e-3, **every_term
    ),
    "stiff death": preset(
        "single", 12, death=2e5, supply=2e5, initial_tumour="1 + x/9", tumour_source=4e4, tolerance=1e-11
    ),
    "a set on one rank": compare(with_inlet(slab), with_inlet(), fed),
    "supply through a set": compare(
        with_inlet(scattered), with_inlet(), fed.replace(held_nutrient=None, boundary_supply="1 + 9*inlet")
    ),
}
factorised.BAND_WINS = factorised.FACTORS_WIN[3] = 0
results["multigrid"] = preset("chemotaxis", 18)
MultigridOnRanks.suits = staticmethod(lambda blocks: False)
results["MUMPS"] = preset("single", 12, **every_term)
refusals = {
    "direct": refusal(solver="direct"),
    "ritz": refusal(projection="ritz"),
    "adapt_mesh": refusal(adapt_mesh=True),
    "one rank's data": refusal(initial_tumour="sqrt(0.9 - y)"),
    "one rank's rate": refusal(death="0.9 - y"),
}
if ranks.rank == 0:
    print(json.dumps({"results": results, "refusals": refusals}))
