"""Two tumours grow on a sphere and merge."""

import pyvista as pv

from pvtumour import Seed

sphere = pv.Icosphere(radius=0.5, nsub=4)
seeds = [Seed(centre=(x, 0, 0.45), radius=0.13) for x in (-0.22, 0.22)]
simulation = sphere.tumour.simulate(initial_tumour=seeds, end_time=0.05)


def count_tumours(time):
    return len(simulation.at(time).clip_scalar(scalars="u", value=0.5, invert=False).split_bodies())


simulation.plot(0.05, screenshot="sphere.png")
assert (count_tumours(0), count_tumours(0.05)) == (2, 1)
