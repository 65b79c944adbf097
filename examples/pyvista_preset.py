"""Run the preset `single`, read its history and chart it."""

import numpy as np

from pvtumour import Simulation

simulation = Simulation.preset("single")
grid = simulation.at(0.2)
print("largest u:", grid["u"].max())

history = simulation.history()
simulation.plot_history("history.png")

assert np.all(np.diff(history["energy"]) < 0)
assert np.allclose(history["mass"], 4, rtol=1e-12, atol=0)
assert np.isclose(history["tumour_mass"][-1], 2.9661, rtol=0.01)  # what a spectral solver gives
