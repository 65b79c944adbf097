"""Start from a scan: a mask gives the tumour, and the tissue on the right feeds it ten times as fast."""

import numpy as np
import pyvista as pv

from pvtumour import Simulation

scan = pv.ImageData(dimensions=(61, 61, 1), spacing=(0.5, 0.5, 1), origin=(-15, -15, 0))  # millimetres
x, y, _ = scan.cell_centers().points.T
scan.cell_data["mask"] = (np.hypot(x, y) < 4).astype(np.uint8)
scan.cell_data["rate"] = np.where(x > 0, 50.0, 5.0)

simulation = Simulation(scan, initial_tumour="mask", proliferation="rate", length_scale=20, end_time=0.04)

# Integrals are in model units, in which a pixel's side is 0.5/20.
mass = simulation.at(0).field_data["tumour_mass"][0]
assert np.isclose(mass, scan["mask"].sum() * (0.5 / 20) ** 2, rtol=1e-3)

edge = simulation.at(0.04).contour([0.5], scalars="u").bounds
print(f"The tumour reaches from x = {edge.x_min:.1f} mm to {edge.x_max:.1f} mm.")
assert edge.x_max - 4 > 2 * (-edge.x_min - 4) > 0
