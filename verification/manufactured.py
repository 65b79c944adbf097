"""A solution that is known exactly, with every term of the extended model switched on.

u and n are chosen to meet the boundary conditions on [−1, 1]², and the two free sources are whatever the
equations then lack. The equations are written out again here, and share no code with the solver.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy import cos, pi, sin

from pvtumour.convergence import FIELDS, Snapshot
from pvtumour.run import Run
from pvtumour.settings import Settings
from pvtumour.settings.presets import Box
from savfem.fem.quadrature import quadrature
from verification.page import Criterion, Section, table

Field = Callable[[Any, Any, Any], Any]  # of x, y and t, which may be complex

EPSILON, KAPPA, DELTA, PROLIFERATION, CHEMOTAXIS = 0.3, 0.3, 0.5, 4.0, 0.3
DOSE_RATE = 2.0  # in the second quarter of a run
SLACK = 0.15
# By degree: the cells per side. Steps are so short that the error is that of space.
MESHES = {1: (16, 32, 64), 2: (8, 16, 32), 3: (6, 12, 24)}
STEPS = 40, 80, 160  # on a mesh so fine that the error is that of time
ORDERS = {"euler": 1, "bdf2": 2}


def _parts(x: Any, y: Any, t: Any) -> tuple[Any, Any, Any]:
    """u, Δu and n. Nutrient enters at x = −1 and y = ±1, and u bends so that μ still has no flux there."""
    wave, left, sides = 0.15 * cos(9 * t), 0.1 * (1 + sin(12 * t)), 0.3 + t
    mode, bump, s = cos(pi * x) * cos(pi * y), (1 + cos(pi * x)) / 2, 1 - x
    arch, bend = (1 - y**2) ** 2 / 24, -CHEMOTAXIS / EPSILON**2
    u = 0.45 + wave * mode + bend * (left * (s**4 / 48 - s**2 / 6) + sides * bump * arch)
    of_sides = bump * (y**2 / 2 - 1 / 6) - pi**2 / 2 * cos(pi * x) * arch
    laplacian = -2 * pi**2 * wave * mode + bend * (left * (s**2 / 4 - 1 / 3) + sides * of_sides)
    n = 0.5 + 0.1 * sin(7 * t + 1) * mode + left * s**2 / 4 + sides * bump * y**2 / 2
    return u, laplacian, n


def exact_u(x: Any, y: Any, t: Any) -> Any:
    return _parts(x, y, t)[0]


def exact_n(x: Any, y: Any, t: Any) -> Any:
    return _parts(x, y, t)[2]


def exact_mu(x: Any, y: Any, t: Any) -> Any:
    u, laplacian, n = _parts(x, y, t)
    return -(EPSILON**2) * laplacian + 2 * KAPPA * u * (1 - u) * (1 - 2 * u) - CHEMOTAXIS * n


def exact_sigma(x: Any, y: Any, t: Any) -> Any:
    u, _, n = _parts(x, y, t)
    return n / DELTA - CHEMOTAXIS * u


def tumour_mobility(x: Any, y: Any, t: Any) -> Any:
    u = exact_u(x, y, t)
    return 0.2 + 2 * u * (1 - u)


def nutrient_mobility(x: Any, y: Any, t: Any) -> Any:
    return 0.6 + 0.3 * sin(x + 2 * y + 5 * t)


def supply_level(x: Any, y: Any, t: Any) -> Any:
    """From m_n ∂σ/∂ν = h (n̄ − n) at y = ±1, with h = 3 + x. At x = ±1 it equals n."""
    return exact_n(x, y, t) + nutrient_mobility(x, y, t) * _slope(exact_sigma, x, 1.0, t, (0, 1, 0)) / (3 + x)


def _slope(field: Field, x: Any, y: Any, t: Any, direction: tuple[int, int, int]) -> Any:
    """A derivative by a complex step, which is exact to round-off."""
    return field(*(a + 1e-30j * b for a, b in zip((x, y, t), direction, strict=True))).imag * 1e30


def _diffusion(mobility: Field, potential: Field, x: Any, y: Any, t: Any) -> Any:
    """∇·(mobility ∇potential), to about 1e-8."""
    gap, total = 1e-5, 0.0
    for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        there = x + gap * dx, y + gap * dy, t
        total += mobility(*there) * _slope(potential, *there, (dx, dy, 0))
    return total / (2 * gap)


def _growth(x: Any, y: Any, t: Any) -> Any:
    return DELTA * PROLIFERATION * exact_u(x, y, t) * (exact_sigma(x, y, t) - exact_mu(x, y, t))


def problem(end_time: float, **method: Any) -> Settings:
    def tumour_source(x: Any, y: Any, t: Any) -> Any:
        u, _, n = _parts(x, y, t)
        death = 2 / (1 + n**2) + DOSE_RATE * (0.25 + 1e-9 < t / end_time < 0.5 + 1e-9) * np.exp(-(x**2))
        others = _diffusion(tumour_mobility, exact_mu, x, y, t) + _growth(x, y, t) - death * u
        return _slope(exact_u, x, y, t, (0, 0, 1)) - others

    def nutrient_source(x: Any, y: Any, t: Any) -> Any:
        u, _, n = _parts(x, y, t)
        reactions = 4 * (1 - u) * (supply_level(x, y, t) - n) - (3 + y) * u * n
        others = _diffusion(nutrient_mobility, exact_sigma, x, y, t) - _growth(x, y, t) + reactions
        return _slope(exact_n, x, y, t, (0, 0, 1)) - others

    terms: dict[str, Any] = {
        "tumour_mobility": "0.2 + 2*u*(1 - u)",
        "nutrient_mobility": "0.6 + 0.3*sin(x + 2*y + 5*t)",
        "death": "2/(1 + n^2)",
        "treatment": [(end_time / 4, end_time / 4, DOSE_RATE)],
        "treatment_map": "exp(-x^2)",
        "consumption": "3 + y",
        "supply": "4*(1 - u)",
        "supply_level": supply_level,
        "boundary_supply": "3 + x",
        "held_nutrient": "x < -0.9999",
        "tumour_source": tumour_source,
        "nutrient_source": nutrient_source,
        "initial_tumour": lambda x, y: exact_u(x, y, 0.0),
        "initial_nutrient": lambda x, y: exact_n(x, y, 0.0),
    }
    terms |= {"epsilon": EPSILON, "kappa": KAPPA, "delta": DELTA, "chemotaxis": CHEMOTAXIS}
    terms |= {"proliferation": PROLIFERATION, "stabilisation": 0.05, "length_scale": 1, "tolerance": 1e-11}
    return Settings(**terms | method, end_time=end_time, output_interval=end_time)


def solve(cells: int, steps: int, end_time: float, **method: Any) -> list[float]:
    """The L² errors of u and n at the end, and the drift of `mass` − `mass_gained`."""
    run = Run(Box(2, 1.0, cells), problem(end_time, time_step=end_time / steps, **method))
    last, history = Snapshot.of(run, end_time), run.history()
    points, weights = quadrature(2, 2 * last.space.element.degree + 2)
    basis, nodes = last.space.element.values(points), last.nodes
    x, y, _ = np.einsum("qi,cid->dcq", basis, nodes.points()[nodes.cells])
    errors = []
    for name, exact in (("u", exact_u), ("n", exact_n)):
        error = last.values[nodes.cells, FIELDS.index(name)] @ basis.T - exact(x, y, end_time)
        errors.append(np.sqrt(nodes.mesh.measures() @ error**2 @ weights))
    return [*errors, np.ptp(history["mass"] - history["mass_gained"])]


def check(quick: bool = False) -> Section:
    # Each with its name, the expected order, the sizes and what `solve` gives for them.
    studies: list[tuple[str, int, Sequence[int], np.ndarray]] = []
    for degree, sides in ({2: MESHES[2][:2]} if quick else MESHES).items():
        runs = [solve(cells, 8 if quick else 24, 0.001, scheme="bdf2", degree=degree) for cells in sides]
        studies.append((f"space, degree {degree}", degree + 1, sides, np.array(runs)))
    counts = (20, 40) if quick else STEPS
    for scheme, order in ({"bdf2": 2} if quick else ORDERS).items():
        runs = [solve(8 if quick else 12, steps, 0.4, scheme=scheme, degree=3) for steps in counts]
        studies.append((f"time, `{scheme}`", order, counts, np.array(runs)))

    rows, criteria = [], []
    for name, order, sizes, found in studies:
        orders = np.log2(found[-2, :2] / found[-1, :2]).tolist()
        criteria.append(Criterion(f"order of u and n in {name}", orders, order - SLACK, order + SLACK, ".2f"))
        errors = (", ".join(f"{error:.1e}" for error in column) for column in found.T[:2])
        rows.append([name, ", ".join(map(str, sizes)), *errors])
    drifts = [drift for *_, found in studies for drift in found[:, 2]]
    criteria.append(Criterion("drift of `mass` − `mass_gained`", drifts, high=1e-10, style=".0e"))
    return Section(criteria, [table(["Study", "Cells per side, or steps", "L² error of u", "Of n"], rows)])
