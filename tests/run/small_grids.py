"""Grids for the tests of whole runs."""

import pyvista as pv

from pvtumour import Simulation
from pvtumour.mesh.intake import Domain
from savfem.fem.mesh import box


def box_grid(dimension=2, resolution=8, half_side=1.0):
    mesh = box(dimension, half_side, resolution)
    return pv.wrap(Domain(mesh.points, mesh.cells).to_grid())


def start_of(mesh, **settings):
    """The frame at time 0 on the given mesh, with an interface that coarse cells resolve."""
    return Simulation(mesh, **{"epsilon": 1.0, "length_scale": 1.0, "adaptive": False} | settings).at(0)
