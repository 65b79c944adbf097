"""The parameters and the two nonlinear functions of the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from savfem.errors import StepError

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A tumour fraction u and a nutrient n, with no flux through the boundary:

        ∂t u = Δμ + P(u)(σ − μ)        μ = −ε²Δu + g′(u) − χ₀ n
        ∂t n = Δσ − P(u)(σ − μ)        σ = n/δ − χ₀ u

    Unless functions are given, g = κ u²(1 − u)² + ω/2 u² and P = δ p₀ max(u, 0). `proliferation` is
    the number p₀, its values at the vertices of each cell (K, d + 1), or the function P itself.
    The scheme splits g = f + λ/2 u².
    """

    epsilon: float
    kappa: float
    delta: float
    proliferation: float | np.ndarray | Function
    chemotaxis: float
    stabilisation: float
    quadratic_energy: float = 0.0
    potential: Function | None = None
    potential_derivative: Function | None = None

    @property
    def quartic(self) -> tuple[float, float, float]:
        """The coefficients of u², u³ and u⁴ in the standard f."""
        return (
            self.kappa + (self.quadratic_energy - self.stabilisation) / 2,
            -2.0 * self.kappa,
            1.0 * self.kappa,
        )

    def f(self, u: np.ndarray) -> np.ndarray:
        if self.potential is None:
            g = self.kappa * u**2 * (1 - u) ** 2 + self.quadratic_energy / 2 * u**2
        else:
            g = _call("potential", self.potential, u)
        return g - self.stabilisation / 2 * u**2

    def df(self, u: np.ndarray) -> np.ndarray:
        if self.potential_derivative is None:
            dg = 2 * self.kappa * u * (1 - u) * (1 - 2 * u) + self.quadratic_energy * u
        else:
            dg = _call("potential_derivative", self.potential_derivative, u)
        return dg - self.stabilisation * u

    def exchange_rate(self, u: np.ndarray, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """P(u), where u (cells, points) holds the values at those points of those cells."""
        p0 = self.proliferation
        if callable(p0):
            rate = _call("proliferation", p0, u)
            if (rate < 0).any():
                raise StepError(
                    f"proliferation gives P({u.flat[rate.argmin()]:.6g}) = {rate.min():.6g}, but P must not "
                    "be negative. u can leave [0, 1], so use np.maximum(..., 0)."
                )
            return rate
        if isinstance(p0, np.ndarray):
            p0 = np.einsum("cv,qv->cq", p0[cells], barycentric)
        return self.delta * p0 * np.maximum(u, 0)

    def least_f(self) -> float:
        """min f over all u."""
        if self.potential is None:
            c2, c3, c4 = self.quartic
            return float(self.f(np.roots([4 * c4, 3 * c3, 2 * c2, 0]).real).min())
        u = np.sinh(np.linspace(-7, 7, 14001))
        with np.errstate(all="ignore"):
            f = _call("potential", self.potential, u, finite=False) - self.stabilisation / 2 * u**2
        lowest = np.where(np.isfinite(f), f, np.inf).argmin()
        if lowest in (0, len(u) - 1):
            raise ValueError(
                "f = potential − stabilisation × u²/2 has no minimum, so sav_shift cannot be chosen "
                "automatically. Give sav_shift, or lower stabilisation."
            )
        return float(f[lowest])

    def check_derivative(self, u: np.ndarray) -> None:
        """Refuse a derivative that is not the potential's: the run would look sound and be wrong."""
        if self.potential is None or self.potential_derivative is None:
            return
        step = 1e-6
        above, below = (_call("potential", self.potential, u + h, finite=False) for h in (step, -step))
        slope, given = (
            (above - below) / (2 * step),
            _call("potential_derivative", self.potential_derivative, u),
        )
        wrong = np.abs(slope - given) > 1e-3 * np.abs(given).max() + 1e-8 * (1 + np.abs(above))
        if wrong.mean() > 0.25:  # a few points may sit on a kink
            k = wrong.argmax()
            raise ValueError(
                f"potential_derivative gives {given[k]:.6g} at u = {u[k]:.6g}, where the slope of potential "
                f"is {slope[k]:.6g}. Correct one of the two."
            )


def _call(name: str, function: Function, u: np.ndarray, finite: bool = True) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(function(u.copy()), dtype=float), u.shape)
    except (TypeError, ValueError) as error:
        raise StepError(
            f"{name} must take a NumPy array of values of u and return as many numbers, but: {error}"
        ) from error
    if finite and not np.isfinite(values).all():
        raise StepError(
            f"{name} is not finite at u = {u[~np.isfinite(values)][0]:.6g}. u can leave [0, 1], so "
            "define it for every u."
        )
    return values
