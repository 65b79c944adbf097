"""The settings as type checkers see them. `make docs` writes this file."""

import datetime
import os
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.settings.declaration import Seed

if TYPE_CHECKING:
    from typing_extensions import Unpack as Unpack
else:  # Python 3.10 lacks it, and ParaView's has no typing_extensions. Only a checker needs its meaning.
    Unpack = getattr(typing, "Unpack", typing.Optional)

Source: TypeAlias = str | os.PathLike[str] | vtkDataObject
Field: TypeAlias = float | ArrayLike | Source | Seed | Sequence[Seed] | Callable[..., Any]
Table: TypeAlias = ArrayLike | os.PathLike[str] | Sequence[Any] | Mapping[str, Any]
Date: TypeAlias = str | datetime.date | np.datetime64


class Keywords(TypedDict, total=False):
    accuracy: float | None
    """The relative L² error of u to aim for: by default 0.01, unless you set a time_step. If you set it,
    frames show the adaptive mesh.
    """
    domain: Field | None
    """The model is solved only where this is not 0: an array's name, a formula or a mask's file. By default
    it is everywhere, but a mask given alone is its own domain, unless you write everywhere.
    """
    images: Mapping[str, Source] | Sequence[str] | None
    """Further scans or meshes, each as name=file, on any grid. They are sampled in world coordinates, and
    every formula can use their names.
    """
    cell_size: float | None
    """Mesh a scan, or the inside of a closed surface, with edges of this length in the data's units. By
    default the input keeps its own cells, unless it is a large scan.
    """
    assume_frame: Literal["auto", "ras", "lps"]
    """The patient's frame of any file that names none, such as a plain mesh or an Analyze scan. With auto,
    a mesh is in the frame of the files that it is used with.
    """
    trust_header: Literal["auto", "sform", "qform", "pixdim"]
    """What counts in a scan whose header contradicts itself. With auto, such a scan is refused."""
    tensor_format: Literal["auto", "fsl", "mrtrix", "tortoise", "ants", "dipy", "itk"]
    """The program whose order and axes a file of diffusion tensors has. With auto, a file that can be read
    in two ways is refused.
    """
    constants: Mapping[str, float] | Sequence[str] | None
    """Named numbers that any formula can use, such as D=0.25."""
    initial_tumour: Field | None
    """The tumour fraction at time 0: a number, a formula in x, y, z and the mesh's arrays, an array's name
    or a mask's file. If it is not given, a round seed is used.
    """
    initial_tumor: Field | None
    seed_centre: ArrayLike | None
    """The centre of that seed, in the mesh's coordinates; by default the centre of the mesh. A centre off
    the mesh moves to the mesh's nearest point.
    """
    seed_center: ArrayLike | None
    seed_radius: float | None
    """The radius of that seed, in the mesh's units; by default about a tenth of the longest side."""
    initial_margin: float
    """Moves the outline of an initial mask outwards by this length, or inwards if it is negative."""
    initial_nutrient: Field
    """The nutrient at time 0: a number, an array's name, or a formula, which may also use u."""
    projection: Literal["interpolate", "ritz"]
    """How the initial data enter the finite element space: by their values at the nodes, or by the Ritz
    projection.
    """
    degree: int | None
    """The degree of the Lagrange elements. With a time_step it is 1."""
    refinements: int
    """How many times every edge of the mesh is halved."""
    adapt_mesh: bool | None
    """Refine and coarsen the mesh with the solution. If you turn it on, frames show that mesh."""
    length_scale: float | None
    """Mesh units per model length. By default five times the tumour's radius, but 1 on a mesh of the
    paper's size.
    """
    merge_points: bool
    """Join points that coincide. Turn it off to keep a deliberate crack."""
    model: Literal["cahn-hilliard", "invasive", "solid"]
    """The equations that are solved."""
    death: Field
    """The rate at which tumour dies: a number, or a formula such as 30*(n < 0.3)."""
    treatment: Table | None
    """Rows of start, duration and rate, such as 0.05 0.01 40; 0.1 0.01 40. During each, the rate is added
    to that of death.
    """
    treatment_map: Field
    """Where treatment acts, such as a dose map. It multiplies the rate."""
    radiotherapy: Table | None
    """A table of day and gray. A fraction of d gray leaves exp(−α d (1 + d/(α/β))) of the living cells, at
    once.
    """
    alpha: float
    """How sensitive the cells are to radiation. In 1/Gy."""
    alpha_beta: float
    """The dose at which a fraction's quadratic effect equals its linear one. In Gy."""
    dose_map: Field | None
    """The dose of the whole course of radiotherapy. Each fraction has its share of it. In Gy."""
    drug: Table | None
    """A table of day and dose. Each dose decays from its day on, and kills at the rate drug_sensitivity ×
    what is left.
    """
    drug_half_life: float
    """The time in which a dose halves, unless the table has a column of this name. In days."""
    drug_sensitivity: float
    """The rate of killing for each unit of dose, unless the table has a column of this name. In 1/day."""
    resection: Field | None
    """A mask of what is cut out. That cavity then holds no tumour, and none enters it."""
    resection_day: float | Date | None
    """The day or the date of that."""
    epsilon: float
    """The width of the tumour's edge, in model lengths."""
    kappa: float
    """The height of the double well that separates tumour from healthy tissue."""
    delta: float
    """The nutrient's energy is n²/(2δ), so it diffuses at the rate 1/δ."""
    proliferation: Field
    """How fast the tumour turns nutrient into growth: a number or, for tissue that varies, an array's name
    or a formula.
    """
    chemotaxis: float
    """How strongly tumour and nutrient attract each other."""
    quadratic_energy: float
    """Adds ω u²/2 to the potential."""
    potential: float | str | Callable[..., Any] | None
    """A formula in u, or a function of a NumPy array, in place of the potential that κ and ω define."""
    potential_derivative: float | str | Callable[..., Any] | None
    """The derivative of that potential."""
    tumour_mobility: Field
    """How easily tumour moves. It may vanish, as 4*u*(1 - u) does. Like the rates of supply and death, it
    may use x, y, z, the mesh's arrays, t, u and n.
    """
    tumor_mobility: Field
    nutrient_mobility: Field
    """How easily nutrient moves."""
    tumour_source: Field
    """Any other source of tumour, or a sink if negative."""
    tumor_source: Field
    nutrient_source: Field
    """Any other source of nutrient, or a sink if negative."""
    well: Literal["quartic", "logarithmic"]
    """The shape of the double well. The logarithmic one keeps the tumour fraction between 0 and 1."""
    temperature: float
    """The weight of the logarithms in that well. More moves its minima away from 0 and 1, so that tumour
    grows in healthy tissue too. From κ/2 on it has only one.
    """
    nutrient_energy: Literal["quadratic", "entropy"]
    """Entropy gives Keller–Segel chemotaxis, which keeps the nutrient above 0. It needs the logarithmic
    well.
    """
    supply: Field
    """The rate at which vessels in the tissue bring the nutrient towards its level in the blood: a number,
    or a formula in x, y, z, the mesh's arrays, t, u and n.
    """
    consumption: Field
    """The rate at which tumour uses nutrient without growing."""
    held_nutrient: Field | None
    """Where this is not 0, the nutrient stays at its level in the blood: boundary, the name of a boundary
    set, or a formula.
    """
    supply_level: Field
    """The nutrient's level in the blood. A formula may use t, but not u or n."""
    boundary_supply: Field
    """The rate of supply through the boundary."""
    viscosity: float | None
    """Makes the tissue a fluid that carries tumour and nutrient along, in a plane domain or a solid."""
    friction: float
    """The drag on that fluid, as in a porous medium."""
    density: float
    """The fluid's inertia: 0 gives Brinkman flow, and more gives Navier–Stokes."""
    detection_level: float
    """The u above which a scan shows tumour. It defines tumour_volume, and what a mask means."""
    diffusivity: Field
    """How fast the cells spread: a number, a formula, a map or an image of tensors. In mm²/day."""
    growth_rate: Field
    """How fast the cells multiply where they have room. In 1/day."""
    tail_length: float | None
    """The length over which the initial tumour fades by a factor of e, beyond a mask or a ball. By default
    √(D/ρ), for their typical values. In mm.
    """
    nutrient_depth: float | None
    """How far nutrient reaches into the tumour. In mm."""
    arrest_level: float
    """The nutrient below which cells stop dividing. It is 1 outside the tumour."""
    necrosis_level: float
    """The nutrient below which cells die."""
    necrosis_rate: Field
    """How fast they die there. In 1/day."""
    clearance: Field
    """How fast dead tissue is removed. Without it, a tumour never shrinks. In 1/day."""
    edge_width: float | None
    """Solves a phase field, whose u goes from 0.1 to 0.9 over this width. In mm."""
    initial_living: Field
    """The living part of the initial tumour, such as 0.8*u. The rest is dead."""
    scheme: Literal["auto", "euler", "bdf2"]
    """The method in time. Euler gives the paper's algorithm, with fixed steps on the given mesh. Auto is
    BDF2, of second order, but with a time_step it is Euler, unless there are bounds or flow.
    """
    time_step: float | None
    """The size of a step. With one of your own, neither the steps nor the mesh adapt unless you say so."""
    start_time: float
    """The time of the initial data."""
    start_date: Date | None
    """The date of day 0, for tables that have dates."""
    end_time: float
    """The last time offered. By default it is 200 for invasive, and 100 for solid."""
    output_interval: float | None
    """The time between frames: by default 0.002 for an end time up to 0.5, and else about a hundredth of
    it. Fixed steps round it to whole steps; adaptive steps land on it.
    """
    adaptive: bool | None
    """Choose the step sizes from an estimate of the error. A time_step is then the first size tried."""
    adaptive_tolerance: float | None
    """The error allowed in one adaptive step, relative to how much u and n vary over the mesh."""
    stabilisation: float | None
    """The part λ u²/2 of the potential that is treated implicitly. By default 0.001, or what the chemotaxis
    needs.
    """
    stabilization: float | None
    sav_shift: float | None
    """The constant under the root in r = √(E₁ + B), which must keep E₁ + B above 0. By default |Ω| (1 − min
    f).
    """
    solver: Literal["auto", "direct", "iterative"]
    """The linear solver. Auto is iterative, the fast one; direct factorises at every step."""
    tolerance: float | None
    """The relative accuracy of each iterative solve."""
    cache_megabytes: float
    """Memory for stored states. Past it, fewer are kept and those between are recomputed."""


class Updates(TypedDict, total=False):
    end_time: float
    """The last time offered. By default it is 200 for invasive, and 100 for solid."""
    output_interval: float | None
    """The time between frames: by default 0.002 for an end time up to 0.5, and else about a hundredth of
    it. Fixed steps round it to whole steps; adaptive steps land on it.
    """
    cache_megabytes: float
    """Memory for stored states. Past it, fewer are kept and those between are recomputed."""
    treatment: Table | None
    """Rows of start, duration and rate, such as 0.05 0.01 40; 0.1 0.01 40. During each, the rate is added
    to that of death.
    """
