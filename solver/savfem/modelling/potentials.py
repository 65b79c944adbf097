"""The potential g(u), whose wells are healthy tissue and tumour."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from savfem.errors import StepError

Function = Callable[[np.ndarray], np.ndarray]
USUAL_REACH = 0.9  # a growing tumour takes u this far from ½ in the quartic well


@dataclass(frozen=True, kw_only=True, eq=False)
class Potential(ABC):
    """A well, plus `quadratic`/2 u²."""

    quadratic: float = 0.0

    @property
    def coefficients(self) -> tuple[float, float, float] | None:
        """Those of u², u³ and u⁴, if it has no other terms."""
        return None

    @abstractmethod
    def __call__(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def derivative(self, u: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def minimum(self) -> float:
        """The least value over all u. Raises ValueError if there is none."""

    @abstractmethod
    def curvature(self, low: float, high: float) -> float:
        """The largest second derivative that a run must expect, if u now lies between these values."""

    @abstractmethod
    def interface_width(self, epsilon: float) -> float:
        """The length over which u goes from 25% to 75% of the way between the wells."""

    def check_derivative(self, u: np.ndarray) -> None:
        """Raise ValueError if, at these values, `derivative` is not that of the function."""
        return

    def minus_quadratic(self, stabilisation: float) -> "Potential":
        """f = g − λ/2 u², the part that a SAV scheme treats explicitly."""
        return replace(self, quadratic=self.quadratic - stabilisation)


@dataclass(frozen=True, kw_only=True, eq=False)
class Quartic(Potential):
    """κ u²(1 − u)² + `quadratic`/2 u²."""

    kappa: float

    @property
    def coefficients(self) -> tuple[float, float, float]:
        return self.kappa + self.quadratic / 2, -2.0 * self.kappa, 1.0 * self.kappa

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return self.kappa * u**2 * (1 - u) ** 2 + self.quadratic / 2 * u**2

    def derivative(self, u: np.ndarray) -> np.ndarray:
        return 2 * self.kappa * u * (1 - u) * (1 - 2 * u) + self.quadratic * u

    def second_derivative(self, u: np.ndarray) -> np.ndarray:
        return 2 * self.kappa * (1 - 6 * u * (1 - u)) + self.quadratic

    def minimum(self) -> float:
        c2, c3, c4 = self.coefficients
        return float(self(np.roots([4 * c4, 3 * c3, 2 * c2, 0]).real).min())

    def curvature(self, low: float, high: float) -> float:
        reach = max(0.5 - low, high - 0.5, USUAL_REACH)
        return self.kappa * (12 * reach * reach - 1) + self.quadratic

    def interface_width(self, epsilon: float) -> float:
        return math.sqrt(2) * math.log(3) * epsilon / math.sqrt(self.kappa)


def packed(x: np.ndarray | float) -> np.ndarray:
    """Contiguous. With AVX-512, NumPy 1.24 rounds a column's log or exp by where it lies in memory."""
    return np.asarray(x, order="C")


@dataclass(frozen=True, kw_only=True, eq=False)
class Logarithmic(Potential):
    """θ [u ln u + (1 − u) ln(1 − u)] + κ u(1 − u) + `quadratic`/2 u², for 0 < u < 1. θ is `temperature`."""

    kappa: float
    temperature: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        entropy = u * np.log(packed(u)) + (1 - u) * np.log1p(-u)
        return self.temperature * entropy + self.kappa * u * (1 - u) + self.quadratic / 2 * u**2

    def derivative(self, u: np.ndarray) -> np.ndarray:
        return self.temperature * (np.log(packed(u)) - np.log1p(-u)) + self.mixing(u)

    def mixing(self, u: np.ndarray) -> np.ndarray:
        """The derivative without its logarithms."""
        return self.kappa * (1 - 2 * u) + self.quadratic * u

    def second_derivative(self, u: np.ndarray) -> np.ndarray:
        return self.temperature / (u * (1 - u)) - 2 * self.kappa + self.quadratic

    def minimum(self) -> float:
        return float(self(np.linspace(0, 1, 2001)[1:-1]).min())

    def curvature(self, low: float, high: float) -> float:
        return float(self.second_derivative(np.array([low, high])).max())

    def interface_width(self, epsilon: float) -> float:
        return GivenPotential(function=self, slope=self.derivative).interface_width(epsilon)


@dataclass(frozen=True, kw_only=True, eq=False)
class GivenPotential(Potential):
    """The user's own function, with its derivative as `slope`."""

    function: Function
    slope: Function

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return call_checked("potential", self.function, u) + self.quadratic / 2 * u**2

    def derivative(self, u: np.ndarray) -> np.ndarray:
        return call_checked("potential_derivative", self.slope, u) + self.quadratic * u

    def minimum(self) -> float:
        u, values = self._samples
        lowest = (values + self.quadratic / 2 * u**2).argmin()
        if lowest in (0, len(u) - 1):
            raise ValueError(
                "f = potential − stabilisation × u²/2 has no minimum, so sav_shift cannot be chosen "
                "automatically. Give sav_shift, or lower stabilisation."
            )
        return float(values[lowest] + self.quadratic / 2 * u[lowest] ** 2)

    def curvature(self, low: float, high: float) -> float:
        for wells in self._wells:
            usual = wells.mean() + np.linspace(-USUAL_REACH, USUAL_REACH, 50) * np.ptp(wells)
            if np.isfinite(call_checked("potential_derivative", self.slope, usual, finite=False)).all():
                low = min(low, usual[0])
                high = max(high, usual[-1])
        u = np.linspace(low, max(high, low + 1e-6 * (1 + abs(low))), 200)
        return float(np.gradient(self.derivative(u), u, edge_order=2).max())

    def interface_width(self, epsilon: float) -> float:
        """∫ ε du/√(2W) across the thinnest interface, where W is the height above the common tangent.

        Infinite for a convex potential, which makes no interface.
        """
        widths = (np.ptp(wells) / 2 * np.mean((2 * self._heights(wells)) ** -0.5) for wells in self._wells)
        return epsilon * float(min(widths, default=math.inf))

    def check_derivative(self, u: np.ndarray) -> None:
        """Refuse a derivative that is not the potential's: the run would look sound and be wrong."""
        step = 1e-6
        above, below = (call_checked("potential", self.function, u + h, finite=False) for h in (step, -step))
        slope = (above - below) / (2 * step)
        given = call_checked("potential_derivative", self.slope, u)
        wrong = np.abs(slope - given) > 1e-3 * np.abs(given).max(initial=0) + 1e-8 * (1 + np.abs(above))
        if wrong.sum() > 0.25 * len(u):  # a few points may sit on a kink
            k = wrong.argmax()
            raise ValueError(
                f"potential_derivative gives {given[k]:.6g} at u = {u[k]:.6g}, where the slope of potential "
                f"is {slope[k]:.6g}. Correct one of the two."
            )

    @cached_property
    def _wells(self) -> list[np.ndarray]:
        """The pairs of u that share a tangent: the two sides of each interface."""
        u, values = self._samples
        u = u[np.isfinite(values)]
        values = values[np.isfinite(values)]
        hull = _lower_hull(u, values)
        pairs = (hull[k : k + 2] for k in np.flatnonzero(np.diff(hull) > 10))
        return [u[ends] for ends in pairs if self._heights(u[ends]).min() > 1e-12 * abs(values[ends]).max()]

    def _heights(self, wells: np.ndarray) -> np.ndarray:
        """Above the common tangent, over the middle half of the way between the wells."""
        inner = wells[0] + np.linspace(0.25, 0.75, 1001) * np.ptp(wells)
        return np.interp(inner, *self._samples) - np.interp(inner, wells, np.interp(wells, *self._samples))

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The function on a wide grid that is finest near 0. It is infinite where it is undefined."""
        u = np.sinh(np.linspace(-7, 7, 14001))
        values = call_checked("potential", self.function, u, finite=False)
        return u, np.where(np.isfinite(values), values, np.inf)


def _lower_hull(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of the points on the convex envelope. Qhull merges them when y spans many decades."""
    xs = x.tolist()
    ys = y.tolist()
    hull = list[int]()
    for k in range(len(xs)):
        while len(hull) > 1:
            i, j = hull[-2:]
            if (ys[j] - ys[i]) * (xs[k] - xs[j]) <= (ys[k] - ys[j]) * (xs[j] - xs[i]):
                break
            hull.pop()
        hull.append(k)
    return np.array(hull, int)


def call_checked(name: str, function: Function, u: np.ndarray, finite: bool = True) -> np.ndarray:
    """The user's function of u, or a StepError that names the setting."""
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
