"""A small perturbation of a uniform state grows or decays as the linearised equations predict."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from scipy.special import eval_legendre

from pvtumour import Simulation
from pvtumour.settings.presets import Box
from verification import plots
from verification.page import Criterion, Picture, Section, table

# Each term changes the rates by far more than the error allowed.
EPSILON, KAPPA, DELTA, P0, CHI, OMEGA = 0.1, 0.5, 0.4, 50.0, 0.4, 0.05
U0, AMPLITUDE = 0.4, 1e-4
# The uniform state is at rest if σ = μ.
N0 = (2 * KAPPA * U0 * (1 - U0) * (1 - 2 * U0) + OMEGA * U0 + CHI * U0) / (1 / DELTA + CHI)
STEPS, FOLDS = 200, 0.25  # a run lasts until the mode should have changed by the factor e^FOLDS


@dataclass(frozen=True)
class Mode:
    """An eigenfunction of −Δ."""

    domain: str
    name: str
    mesh: Any
    eigenvalue: float
    shape: Callable[[np.ndarray], np.ndarray]


def predicted(eigenvalue: float) -> tuple[float, float]:
    """The larger rate of a mode, and its amplitude in n for a unit amplitude in u.

    The amplitudes obey (u, n)′ = −mobility (μ, σ), where (μ, σ) = hessian (u, n).
    """
    curvature = 2 * KAPPA * (1 - 6 * U0 + 6 * U0**2) + OMEGA
    hessian = np.array([[EPSILON**2 * eigenvalue + curvature, -CHI], [-CHI, 1 / DELTA]])
    mobility = eigenvalue * np.eye(2) + DELTA * P0 * U0 * np.array([[1, -1], [-1, 1]])
    rates, vectors = np.linalg.eig(-mobility @ hessian)
    u, n = vectors[:, rates.argmax()]
    return float(rates.max()), float(n / u)


def measured(mode: Mode) -> float:
    rate, share = predicted(mode.eigenvalue)
    end = FOLDS / abs(rate)
    simulation = Simulation(
        mode.mesh,
        initial_tumour=lambda points: U0 + AMPLITUDE * mode.shape(points),
        initial_nutrient=lambda points: N0 + AMPLITUDE * share * mode.shape(points),
        epsilon=EPSILON,
        kappa=KAPPA,
        delta=DELTA,
        proliferation=P0,
        chemotaxis=CHI,
        quadratic_energy=OMEGA,
        stabilisation=0.1,
        degree=2,
        length_scale=1,
        time_step=end / STEPS,
        end_time=end,
        tolerance=1e-12,
    )
    # The second half only: by then, what the mesh added to the mode has died away.
    grids = simulation.at(end / 2), simulation.at(end)
    before, after = ((grid["u"] - U0) @ mode.shape(np.asarray(grid.points)) for grid in grids)
    return math.log(after / before) / (end / 2)


def check(quick: bool = False) -> Section:
    modes = _modes(quick)
    rates = [(mode, predicted(mode.eigenvalue)[0], measured(mode)) for mode in modes]
    criteria = [
        Criterion(
            f"measured over predicted rate, {domain}",
            [ours / theirs for mode, theirs, ours in rates if mode.domain == domain],
            0.99,
            1.01,
            ".4f",
        )
        for domain in dict.fromkeys(mode.domain for mode in modes)
    ]
    rows = [
        [mode.domain, mode.name, f"{mode.eigenvalue:.2f}", f"{theirs:.4f}", f"{ours:.4f}"]
        for mode, theirs, ours in rates
    ]
    return Section(
        criteria, [_picture(rates), table(["Domain", "Mode", "k²", "Predicted", "Measured"], rows)]
    )


def _modes(quick: bool) -> list[Mode]:
    def in_box(domain: str, side: int, *waves: int) -> Mode:
        k = np.pi / 2 * np.array(waves)
        box = Box(len(k), 1.0, side)
        return Mode(domain, str(waves), box, k @ k, lambda x: np.cos(k * (x[:, : len(k)] + 1)).prod(axis=1))

    def on_sphere(degree: int) -> Mode:
        def harmonic(x: np.ndarray) -> np.ndarray:
            return eval_legendre(degree, x @ (2, 3, 6) / (7 * np.linalg.norm(x, axis=1)))

        return Mode("sphere", f"ℓ = {degree}", sphere, degree * (degree + 1), harmonic)

    sphere = pv.Icosphere(radius=1, nsub=3 if quick else 4)
    if quick:
        return [in_box("square", 16, 2, 1), in_box("square", 32, 5, 2), on_sphere(3)]
    return [
        *(in_box("square", 40, *waves) for waves in ((1, 0), (2, 1), (3, 1), (3, 2), (5, 2))),
        *(in_box("cube", 10, *waves) for waves in ((1, 1, 1), (2, 2, 1))),
        *map(on_sphere, (2, 4, 5, 8)),
    ]


def _picture(rates: list[tuple[Mode, float, float]]) -> Picture:
    figure, ((axes,),) = plots.panels(1, 1, 3.4)
    eigenvalues = np.linspace(0.01, 1.03 * max(mode.eigenvalue for mode, _, _ in rates), 200)
    axes.plot(eigenvalues, [predicted(k2)[0] for k2 in eigenvalues], color="black", lw=1, label="predicted")
    for domain, marker in {"square": "s", "cube": "D", "sphere": "o"}.items():
        points = [(mode.eigenvalue, ours) for mode, _, ours in rates if mode.domain == domain]
        axes.plot(*zip(*points, strict=True), marker, label=f"measured, {domain}")
    axes.set(xlabel="eigenvalue k² of −Δ", ylabel="growth rate")
    plots.legend(figure, axes)
    return Picture("growth", "Measured growth rates on the predicted curve", figure)
