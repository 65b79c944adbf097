"""The variables in which Newton's method seeks the fields. Every real value of one lies within the bounds.

Each is the derivative of its field's entropy, up to a factor, so it also holds what a value within
1e-16 of 1 could not.
"""

from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from savfem.modelling.potentials import packed

# A value closer to a bound than any double is rounded to the neighbour on the inside.
LEAST, GREATEST = np.finfo(float).tiny, np.nextafter(1.0, 0.0)
STRIDE, SATURATED = 3, 20  # values of ln(x/(1 − x))
EDGE = 0.02  # within this of 0 or 1, the logarithm outweighs the other terms in a potential
FLATTEST = 1e-13  # a smaller dx/dw would change nothing but the range of the matrix's entries


class Variable(Protocol):
    """w, which stands for the field x."""

    def of(self, x: np.ndarray) -> np.ndarray:
        """w."""

    def field(self, w: np.ndarray) -> np.ndarray:
        """x."""

    def slope(self, w: np.ndarray) -> np.ndarray:
        """dx/dw."""

    def derivatives(self, w: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Those of x and of w by the unknown of the linear solve. Its errors must be smooth."""

    def moved(self, w: np.ndarray, dw: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
        """w + dw to first order, without the overshoot that an exponential would make of a large dw.

        Near a bound the step is trusted in w, and farther away in x. A positive x is near below `scale`.
        """

    def near(self, x: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """An extrapolated x, but at most halfway from the values `inside` to a bound."""


class Unbounded:
    """w = x."""

    def of(self, x: np.ndarray) -> np.ndarray:
        return x

    field = of

    def slope(self, w: np.ndarray) -> np.ndarray:
        return np.ones_like(w)

    def derivatives(self, w: np.ndarray) -> tuple[float, float]:
        return 1.0, 1.0

    def moved(self, w: np.ndarray, dw: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
        return w + dw

    def near(self, x: np.ndarray, inside: np.ndarray) -> np.ndarray:
        return x


class Positive:
    """w = ln x."""

    def of(self, x: np.ndarray) -> np.ndarray:
        return np.log(packed(x))

    def field(self, w: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(packed(w)), LEAST)

    slope = field

    def derivatives(self, w: np.ndarray) -> tuple[np.ndarray, float]:
        return self.slope(w), 1.0

    def moved(self, w: np.ndarray, dw: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
        beyond = np.maximum(dw - np.maximum(np.log(packed(scale)) - w, 0), 0)
        return w + (dw - beyond) + np.log1p(beyond)

    def near(self, x: np.ndarray, inside: np.ndarray) -> np.ndarray:
        return np.maximum(x, inside / 2)


class Fraction:
    """w = ln(x/(1 − x))."""

    def of(self, x: np.ndarray) -> np.ndarray:
        return logit(x)

    def field(self, w: np.ndarray) -> np.ndarray:
        return np.clip(expit(w), LEAST, GREATEST)

    def slope(self, w: np.ndarray) -> np.ndarray:
        return expit(w) * expit(-w)

    def derivatives(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        return 1.0, 1 / np.maximum(self.slope(w), FLATTEST)

    def moved(self, w: np.ndarray, dw: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
        # A straight step in s, which is x in the middle, and goes on linearly in w beyond ±edge.
        edge = -logit(EDGE)
        rate = EDGE * (1 - EDGE)
        inner = np.clip(w, -edge, edge)
        s = expit(inner) + rate * (w - inner) + self.slope(inner) * dw
        middle = np.clip(s, EDGE, 1 - EDGE)
        # Unchecked, all the nodes may jump from one bound to the other and back. So a step stops at the
        # middle, and goes only so far towards a bound that it has not yet reached.
        side = np.where(w < 0, -1, 1)
        farthest = np.where(side * w > SATURATED, np.inf, side * w + STRIDE)
        nearest = np.where(side * w > edge, 0, -STRIDE)
        return side * np.clip(side * (logit(middle) + (s - middle) / rate), nearest, farthest)

    def near(self, x: np.ndarray, inside: np.ndarray) -> np.ndarray:
        return np.clip(x, inside / 2, np.minimum((1 + inside) / 2, GREATEST))
