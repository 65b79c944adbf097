"""The model's terms on a space: as symbols for a scheme's equations, and as values for one step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from savfem.fem.boundary import Boundary
from savfem.fem.forms import Forms, Nonlinear, OfU
from savfem.fem.pattern import Matrix
from savfem.linalg.algebra import Form, Sum, load
from savfem.linalg.system import EXCHANGE, MASS, STIFFNESS, Held, Load
from savfem.model.equations import Model, is_number, is_zero
from savfem.model.potentials import Potential
from savfem.state import MU, SIGMA, N

MOBILITIES = "tumour_mobility", "nutrient_mobility"
FIRST_STEPS = 8  # of a dose, in which its rate is fitted
LARGEST_EXPONENT = 7.0  # a step that kills more than 99.9% would only make the system harder to solve
LARGEST_SUPPLY = 1e9  # τ × its mean rate. The round-off in b n̄ − b n then moves the fields by about 1e-6.


@dataclass(frozen=True, eq=False)
class Symbols:
    """In these, with each term taken at the new time, the model reads

        M ∂t u = −S_u μ + Q (σ − μ) − A u + f_u
        M ∂t n = −S_n σ − Q (σ − μ) − C n + f_n

    A term that is absent is zero, and one with a constant coefficient is a multiple of M, S or Q.
    """

    M: Form  # ⟨φⱼ, φᵢ⟩
    S: Form  # ⟨∇φⱼ, ∇φᵢ⟩
    Q: Form  # ⟨P(u) φⱼ, φᵢ⟩
    S_u: Form  # ⟨m_u ∇φⱼ, ∇φᵢ⟩
    S_n: Form  # ⟨m_n ∇φⱼ, ∇φᵢ⟩
    A: Form  # ⟨a φⱼ, φᵢ⟩ where the old u is positive, so that A u stands for a u₊
    C: Form  # ⟨(c u₊ + b) φⱼ, φᵢ⟩, and ⟨h φⱼ, φᵢ⟩ on the boundary
    f_u: Sum  # ⟨s_u, φᵢ⟩
    f_n: Sum  # ⟨s_n + b n̄, φᵢ⟩, and ⟨h n̄, φᵢ⟩ on the boundary


class Values(NamedTuple):
    """What the symbols stand for in one step. The next step may overwrite the arrays."""

    symbols: Symbols
    matrices: dict[str, Matrix]
    loads: dict[str, Load]
    held: Held | None
    nonlinear: Nonlinear
    tumour_mobility: float | np.ndarray


class Terms:
    """`f` is the part of the potential that the scheme treats explicitly."""

    def __init__(self, forms: Forms, model: Model, f: Potential, boundary: Boundary | None = None) -> None:
        self.forms, self.space, self.model, self.f = forms, forms.space, model, f
        self._boundary = boundary
        pattern = self.space.pattern
        self.mass = Matrix(pattern, forms.mass(), is_constant=True)
        self.stiffness = Matrix(pattern, forms.stiffness(), is_stiffness=True, is_constant=True)
        self._symbols = {has_death: _symbols(model, has_death) for has_death in (False, True)}
        self._held = None if model.held_nutrient is None else np.flatnonzero(model.held_nutrient)
        self._constants: dict[str, Any] = {}
        self._last: list[tuple[np.ndarray, Nonlinear]] = []

    def at(self, time: float, fields: np.ndarray, old_time: float, old: np.ndarray) -> Values:
        """For the step from `old_time` to `time`, with `fields` standing in for the new ones.

        In a step of first order, `fields` is `old`.
        """
        model, pattern, nonlinear = self.model, self.space.pattern, self.nonlinear(fields)
        dose = model.treatment.rate_after(old_time)
        symbols = self._symbols[bool(dose) or not is_zero(model.death)]
        matrices = {MASS: self.mass, STIFFNESS: self.stiffness, EXCHANGE: Matrix(pattern, nonlinear.exchange)}
        if model.is_the_papers and not dose:
            return Values(symbols, matrices, {}, None, nonlinear, 1.0)

        now, forms, loads, held = cache(lambda name: model.value(name, time, fields)), self.forms, {}, None
        for name in MOBILITIES:
            if not is_number(getattr(model, name)):
                matrices[name] = self._matrix(name, partial(self._mobility, now, name), [name], True)
        if symbols.A.parts:
            treated, tau = dose * now("treatment_map") if dose else 0.0, time - old_time
            if fields is old and old_time - model.treatment.last_jump(old_time) < (FIRST_STEPS - 0.5) * tau:
                treated = _fitted(treated, tau)
            a = self._sum(now("death"), treated)
            matrices["death"] = Matrix(pattern, forms.mass(a, OfU.STEP, old))
        if "consumption" in symbols.C.names:
            matrices["consumption"] = Matrix(pattern, forms.mass(now("consumption"), OfU.RAMP, fields))
        if "supply" in symbols.C.names:
            matrices["supply"] = self._matrix(
                "supply", lambda: self._supply(now), ["supply", "boundary_supply"]
            )
        if symbols.f_u.terms:
            loads["f_u"] = self._kept(
                "f_u", lambda: Load(self._load(now("tumour_source"))), ["tumour_source"]
            )
        if symbols.f_n.terms:
            inputs = ["nutrient_source", "supply", "boundary_supply", "supply_level"]
            loads["f_n"] = self._kept("f_n", lambda: self._feed(now, matrices.get("supply")), inputs)
            self._check_supply(time - old_time, matrices.get("supply"))
        if self._held is not None:
            held = Held(N, self._held, self._nodal(now("supply_level"))[self._held])
        return Values(symbols, matrices, loads, held, nonlinear, now("tumour_mobility"))

    def nonlinear(self, fields: np.ndarray) -> Nonlinear:
        """Kept for the last fields, since one level's energy and the next step may need the same."""
        for known, nonlinear in self._last:
            if known is fields:
                return nonlinear
        self._last = []  # about to be overwritten, even if that is interrupted
        with self.space.ranks.together():
            energy, force, exchange = self.forms.nonlinear(self.model, self.f, fields)
        nonlinear = Nonlinear(float(self.space.ranks.sum(energy)), force, exchange)
        self._last = [(fields, nonlinear)]
        return nonlinear

    def energy(self, fields: np.ndarray) -> float:
        """∫ f(u) alone."""
        with self.space.ranks.together():
            share = self.forms.energy(self.model, self.f, fields)
        return float(self.space.ranks.sum(share))

    def diffusion(self, fields: np.ndarray, values: Values, gradients: list[float]) -> float:
        """‖√m_u ∇μ‖² + ‖√m_n ∇σ‖², given the squared norms of the fields' gradients."""
        of_mu, of_sigma = gradients[MU], gradients[SIGMA]
        if not values.matrices.keys().isdisjoint(MOBILITIES):
            S_u, S_n = (values.matrices.get(name, self.stiffness) for name in MOBILITIES)
            products = self.space.products(fields, S_u, S_n, S_n)
            of_mu, of_sigma = products.squares[MU], products.gradients[SIGMA]
        return values.symbols.S_u.parts[0][0] * of_mu + values.symbols.S_n.parts[0][0] * of_sigma

    def largest(self, coefficient: float | np.ndarray) -> float:
        """Over all ranks."""
        if isinstance(coefficient, np.ndarray):
            return float(self.space.ranks.max(coefficient.max(initial=0.0)))
        return coefficient

    def _mobility(self, now: Callable[[str], Any], name: str) -> np.ndarray:
        return self.forms.stiffness(now(name))

    def _supply(self, now: Callable[[str], Any]) -> np.ndarray:
        """The part of C that is no multiple of M or Q, and does not depend on u₊."""
        parts = [] if is_number(self.model.supply) else [self.forms.mass(now("supply"))]
        if boundary := self._boundary:
            parts.append(self.forms.boundary_mass(boundary, now("boundary_supply")))
        return sum(parts[1:], parts[0])

    def _check_supply(self, tau: float, supply: Matrix | None) -> None:
        space, rate = self.space, self.model.supply if is_number(self.model.supply) else 0.0
        if supply is not None:
            rate += space.ranks.sum(supply.row_sums.sum()) / space.measure
        if tau * rate > LARGEST_SUPPLY:  # not a StepError, or adaptive steps would shrink without end
            raise ValueError(
                f"supply and boundary_supply are so large that round-off would spoil a step of {tau:g}. To "
                "fix n at supply_level, use held_nutrient. Or divide them by more than "
                f"{tau * rate / LARGEST_SUPPLY:.2g}."
            )

    def _feed(self, now: Callable[[str], Any], supply: Matrix | None) -> Load:
        """With the very matrices of C, so that n = n̄ is an exact balance."""
        vector, level = self._load(now("nutrient_source")), now("supply_level")
        if is_number(self.model.supply):
            vector += self._load(self.model.supply * level)
        if supply is not None:
            vector += level * supply.row_sums if is_number(level) else supply @ level
        return Load(vector)

    def _matrix(
        self, name: str, assemble: Callable[[], np.ndarray], inputs: list[str], is_stiffness: bool = False
    ) -> Matrix:
        is_constant = not self.model.varies(*inputs)
        return self._kept(
            name, lambda: Matrix(self.space.pattern, assemble(), is_stiffness, is_constant), inputs
        )

    def _kept(self, name: str, build: Callable[[], Any], inputs: list[str]) -> Any:
        """Built only once, unless one of these coefficients varies in time."""
        if self.model.varies(*inputs):
            return build()
        if name not in self._constants:
            self._constants[name] = build()
        return self._constants[name]

    def _load(self, source: float | np.ndarray) -> np.ndarray:
        return self.forms.load(source) if isinstance(source, np.ndarray) else source * self.space.weights

    def _nodal(self, values: float | np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.space.size)

    def _sum(self, *weights: Any) -> Any:
        """Of numbers, values at the nodes and values in the cells."""
        if any(np.ndim(weight) == 2 for weight in weights):
            return sum(weight[self.space.cells] if np.ndim(weight) == 1 else weight for weight in weights)
        return sum(weights[1:], weights[0])


def _fitted(rate: Any, tau: float) -> Any:
    """The a at which a backward Euler step leaves the exact share, 1/(1 + aτ) = exp(−rate τ).

    So a dose kills its due even in one step. Later steps take the rate as it is, which keeps steady states.
    """
    return np.maximum(rate, np.expm1(np.minimum(rate * tau, LARGEST_EXPONENT)) / tau)


def _symbols(model: Model, has_death: bool) -> Symbols:
    M, S, Q = Form.named(MASS), Form.named(STIFFNESS), Form.named(EXCHANGE)
    S_u, S_n = (
        Form(((m, STIFFNESS),)) if is_number(m := getattr(model, name)) else Form.named(name)
        for name in MOBILITIES
    )
    c, b, p0 = model.consumption, model.supply, model.proliferation
    C = b * M if is_number(b) else Form()
    if is_number(c) and is_number(p0) and model.delta * p0 > 1e-6 * max(c, 1):
        C += c / (model.delta * p0) * Q  # as P = δ p₀ u₊, unless that would be tiny
    elif not is_zero(c):
        C += Form.named("consumption")
    if not is_number(b) or not is_zero(model.boundary_supply):
        C += Form.named("supply")
    is_fed = not all(map(is_zero, (model.nutrient_source, b, model.boundary_supply)))
    return Symbols(
        *(M, S, Q, S_u, S_n),
        A=Form.named("death") if has_death else Form(),
        C=C,
        f_u=Sum() if is_zero(model.tumour_source) else load("f_u"),
        f_n=load("f_n") if is_fed else Sum(),
    )
