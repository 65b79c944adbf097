"""The four simulations of Soenjaya, Lin and Tran (arXiv:2509.14486), and further ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pvtumour.settings import Settings, british
from pvtumour.settings.declaration import DISCRETISATION, Declaration

COARSEST = 16  # cells per side, from which an adaptive mesh starts
RESOLUTION = Declaration(
    None, "int", DISCRETISATION, "Cells per side of a preset's square or cube.", at_least=1, name="resolution"
)


@dataclass(frozen=True)
class Box:
    """A square or cube around the origin, described but not yet built."""

    dimension: int
    half_side: float
    resolution: int


@dataclass(frozen=True)
class Preset:
    """A domain, and the settings that differ from the defaults."""

    description: str
    dimension: int
    half_side: float
    resolution: int
    snapshots: tuple[float, ...]  # the times worth showing: for the paper's presets, its own
    overrides: Mapping[str, Any]
    time_step: float | None = None  # if the user asks for fixed steps, and it is not the paper's usual one

    def settings(self, **overrides: Any) -> Settings:
        values, overrides = {"length_scale": 1.0, **self.overrides}, british(overrides)
        if any(overrides.get(name) is not None for name in ("seed_centre", "seed_radius")):
            del values["initial_tumour"]  # it would hide the seed that was asked for
        settings = Settings.create(**values | overrides)
        if settings.steps.accuracy is None and settings.time_step is None:
            return settings.replace(time_step=self.time_step)
        return settings

    def box(self, resolution: int | None = None, settings: Settings | None = None) -> Box:
        is_chosen = settings and settings.accuracy is not None and settings.adapt_mesh is not False
        own = COARSEST if is_chosen else self.resolution
        return Box(self.dimension, self.half_side, RESOLUTION.check(resolution) or own)


_CENTRAL_SEED = "seed(0, 0, 0, 0.2)"

PAPERS_PRESETS = {
    "single": Preset(
        "One round tumour grows in a square.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.04, 0.08, 0.1, 0.14, 0.2),
        overrides={"initial_tumour": _CENTRAL_SEED, "sav_shift": 4.0},
    ),
    "aggregation": Preset(
        "Two tumours grow and merge.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.02, 0.03, 0.04, 0.05, 0.1),
        overrides={
            "initial_tumour": "seed(-0.3, 0, 0, 0.2) + seed(0.3, 0, 0, 0.2)",
            "sav_shift": 4.0,
            "end_time": 0.1,
        },
    ),
    "rough": Preset(
        "Initial data with kinks smooth out.",
        dimension=2,
        half_side=0.5,
        resolution=64,
        snapshots=(),
        overrides={
            "initial_tumour": "abs(sin(2*pi*x) * sin(2*pi*y))",
            "stabilisation": 0.2,
            "proliferation": 20.0,
            "chemotaxis": 0.2,
            "sav_shift": 5.0,
            "end_time": 0.125,
        },
        time_step=1e-3,
    ),
    "chemotaxis": Preset(
        "A tumour in a cube grows towards four sources of nutrient.",
        dimension=3,
        half_side=1.0,
        resolution=50,
        snapshots=(0, 0.05, 0.08, 0.1, 0.15, 0.25),
        overrides={
            "initial_tumour": _CENTRAL_SEED,
            "initial_nutrient": "seed(-0.3, -0.3, 0, 0.2) + seed(0.3, 0.3, 0, 0.2)"
            " + 0.5*seed(0.3, -0.3, 0, 0.2) + 0.5*seed(-0.3, 0.3, 0, 0.2)",
            "stabilisation": 0.5,
            "proliferation": 25.0,
            "chemotaxis": 1.6,
            "quadratic_energy": 0.5,
            "sav_shift": 20.0,
            "end_time": 0.25,
        },
        time_step=2e-3,
    ),
}

# These leave epsilon, output_interval and the like alone. A setting in which presets differ turns from a
# number into a text box in ParaView's panel, and older state files would then override the preset with it.
PRESETS = PAPERS_PRESETS | {
    "spheroid": Preset(
        "A spheroid, fed from the boundary, outgrows its supply and its core starves.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.1, 0.16, 0.22, 0.3),
        overrides={
            "initial_tumour": _CENTRAL_SEED,
            "proliferation": 30.0,
            "held_nutrient": "boundary",
            "consumption": 20.0,
            # Cells die where they starve, and where they are alone: those would seed the rich boundary.
            "death": "60 * max(1 - n/0.4, 1 - u/0.2, 0)",
            "end_time": 0.3,
        },
    ),
    "treatment": Preset(
        "Three doses shrink a tumour, which then grows back.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.15, 0.29, 0.4, 0.5),
        overrides={
            "initial_tumour": _CENTRAL_SEED,
            "proliferation": 15.0,
            "supply": 10.0,
            "death": 4.0,
            "treatment": "0.15 0.02 40; 0.2 0.02 40; 0.25 0.02 40",
            "end_time": 0.5,
        },
    ),
    "fingers": Preset(
        "A hungry tumour grows fingers towards the nutrient at the boundary.",
        dimension=2,
        half_side=1.0,
        resolution=96,
        snapshots=(0, 0.08, 0.16, 0.24, 0.32),
        overrides={
            "initial_tumour": "seed(0, 0, 0, 0.2 + 0.03*cos(5*atan2(y, x)))",
            "proliferation": 0.0,
            "chemotaxis": 0.0,
            "tumour_mobility": 0.03,
            "tumour_source": "4000 * n * u^2 * (1 - u)",  # only the rim grows, so the tips gain most
            "held_nutrient": "boundary",
            "consumption": 4000.0,
            "end_time": 0.32,
        },
    ),
    "bounded": Preset(
        "One round tumour grows in a logarithmic well, which keeps u between 0 and 1.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.04, 0.08, 0.12),
        overrides={
            "initial_tumour": f"0.0002 + 0.9996*{_CENTRAL_SEED}",  # the well's two minima
            "well": "logarithmic",
            "end_time": 0.12,
        },
        time_step=1e-3,
    ),
    "flow": Preset(
        "Two tumours merge, and their surface tension stirs the tissue.",
        dimension=2,
        half_side=1.0,
        resolution=64,
        snapshots=(0, 0.02, 0.05, 0.1),
        overrides={
            "initial_tumour": "seed(-0.25, -0.1, 0, 0.22) + seed(0.25, 0.1, 0, 0.22)",
            "proliferation": 20.0,
            "viscosity": 1e-3,
            "friction": 0.01,
            "end_time": 0.1,
        },
        time_step=1e-3,
    ),
}


def find_preset(name: str) -> Preset:
    if not isinstance(name, str) or name not in PRESETS:
        raise ValueError(f"There is no preset {name!r}. The presets: {', '.join(PRESETS)}.")
    return PRESETS[name]
