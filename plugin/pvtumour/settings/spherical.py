"""The domain of a spherical run: a line from the centre of a ball to its surface."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvtumour.settings import DECLARATIONS, Settings
from pvtumour.settings.declaration import DOMAIN, Declaration
from pvtumour.settings.presets import Box, Preset

DOMAIN_RADIUS = Declaration(
    None,
    "float",
    DOMAIN,
    "The radius of a wall around a spherical run. By default there is none.",
    above=0,
    name="domain_radius",
)
# Without a wall, the domain is so many seeds wide. A dimensionless model has nutrient everywhere, and in a
# larger domain its norm would hide the tumour's error.
FAR, FAR_WITH_NUTRIENT = 1024, 32
CELLS_PER_OCTAVE = 4
CENTRAL_CELL = 0.25  # of the seed's radius
_NEED_A_MESH = "domain", "images", "cell_size", "seed_centre"


@dataclass(frozen=True)
class Ball(Box):
    """`half_side` is its radius, and its `resolution` cells grow geometrically from the centre."""

    has_wall: bool

    @classmethod
    def around(cls, settings: Settings, domain_radius: float | None = None) -> "Ball":
        seed = settings.seed_radius
        if seed is None:
            raise ValueError("A spherical run needs seed_radius, the tumour's radius at the start.")
        wall = DOMAIN_RADIUS.check(domain_radius)
        if wall is not None and wall <= seed:
            raise ValueError(f"domain_radius={wall:g} must be larger than seed_radius={seed:g}. Raise it.")
        radius = wall or seed * (FAR_WITH_NUTRIENT if settings.model_class.is_dimensionless else FAR)
        octaves = math.log2(radius / seed / CENTRAL_CELL)
        return cls(1, radius, 1 + round(CELLS_PER_OCTAVE * octaves), wall is not None)

    def radii(self) -> np.ndarray:
        """Of the mesh's points."""
        return np.append(0.0, self.half_side * 2 ** (np.arange(1 - self.resolution, 1) / CELLS_PER_OCTAVE))

    def check(self, settings: Settings, ranks: int) -> None:
        """Raise ValueError for what cannot be had along a radius."""
        for name, value in vars(settings).items():
            is_data = DECLARATIONS[name].kind == "field" and not _is_formula(value)
            if is_data or (name in _NEED_A_MESH and value is not None):
                raise ValueError(
                    f"A spherical run has no mesh for this {name}. Leave it out, or run on a mesh. Formulas "
                    "may use x, the distance from the centre."
                )
        if settings.adapt_mesh is False:
            raise ValueError("A spherical run needs its adaptive mesh. Leave adapt_mesh out.")
        if settings.projection == "ritz":
            raise ValueError('A spherical run has no projection="ritz". Leave projection out.')
        if ranks > 1:
            raise ValueError("A spherical run needs one process. Run it without mpirun.")


class _Spherical(Preset):
    """Stands where a source expects a preset."""

    def settings(self, **overrides: Any) -> Settings:
        return Settings.create(**overrides)

    def box(self, resolution: int | None = None, settings: Settings | None = None) -> Box:
        if resolution is not None:
            raise ValueError("A spherical run has no resolution. Leave it out.")
        return Ball.around(settings or Settings())


SPHERICAL = _Spherical(
    "A round tumour of any model, along its radius. Give its seed radius.", 1, 0.0, 0, (), {}
)


def _is_formula(value: object) -> bool:
    return value is None or isinstance(value, float | str) or callable(value)
