"""What a model may ask of the mesh and the data, to fill in the parameters that were left open."""

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import coefficient_samplers
from pvtumour.sampling.sampler import TIME
from pvtumour.settings import Settings
from pvtumour.start.scale import tumour_radius

NEIGHBOURHOOD = 10  # in radii of the seed: the part of a spherical domain that is surveyed


class MeshSurvey:
    """See `Survey`. `sharp` has the input's cells. All ranks must make the same calls."""

    def __init__(self, sharp: Discretisation, settings: Settings) -> None:
        self._sharp = sharp
        self._settings = settings
        self.longest_side = sharp.extent.longest_side
        self.dimension = sharp.extent.dimension
        self._measures = sharp.measures
        if sharp.extent.ball and settings.seed_radius:
            self.longest_side = min(self.longest_side, NEIGHBOURHOOD * settings.seed_radius)
            self._measures = sharp.measures * (sharp.points[sharp.nodes.cells[:, 0], 0] < self.longest_side)

    def tumour_radius(self) -> float | None:
        return tumour_radius(self._sharp, self._settings)

    def typical(self, name: str) -> float:
        value = getattr(self._settings, name)
        if isinstance(value, float):
            return value
        sharp = self._sharp
        (sampler,) = (each for each in coefficient_samplers(sharp, self._settings) if each.name == name)
        fields = dict.fromkeys(sampler.variables, np.full(len(sharp.points), 0.5))
        values = sampler.values({**fields, TIME: self._settings.start_time})
        in_cells = (values if sampler.uses_cells else values[sharp.nodes.cells]).mean(axis=1)
        total, measure = sharp.ranks.sum(np.array([(self._measures * in_cells).sum(), self._measures.sum()]))
        return float(f"{total / measure:.6g}")  # the same on any number of ranks
