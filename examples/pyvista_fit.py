"""Fit the rate of proliferation to a later mask of the tumour."""

import numpy as np
import pyvista as pv
from scipy.optimize import least_squares

from pvtumour import Simulation

scan = pv.ImageData(dimensions=(41, 41, 1), spacing=(1, 1, 1), origin=(-20, -20, 0))  # millimetres
x, y, _ = scan.points.T
scan["first"] = (np.hypot(x / 1.3, y - 1) < 5).astype(np.uint8)
SETTINGS = {"initial_tumour": "first", "length_scale": 20, "epsilon": 0.04, "supply": 10}
# Fixed steps keep the misfit smooth, which finite differences need.
simulation = Simulation(scan, scheme="bdf2", time_step=1e-3, end_time=0.06, **SETTINGS)


def later(proliferation):
    return simulation.vary(proliferation=proliferation).at(0.06)["u"]


# Your second scan goes here. This one is made with a known rate.
mask = later(30) > 0.5


def misfit(log_rate):
    """A smooth step in place of u > 0.5, so that the misfit has a slope."""
    return (1 + np.tanh((later(np.exp(log_rate[0])) - 0.5) / 0.1)) / 2 - mask


fitted = np.exp(least_squares(misfit, np.log(15), diff_step=1e-3, xtol=1e-3).x[0])
print(f"proliferation = {fitted:.1f}")
assert abs(fitted / 30 - 1) < 0.02
