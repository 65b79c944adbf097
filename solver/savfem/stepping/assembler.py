"""The values that a model's matrices and load vectors have in one step."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from savfem.fem.boundary import Boundary
from savfem.fem.forms import Density, Forms, Nonlinear, OfU
from savfem.fem.lumped_forms import LumpedForms
from savfem.fem.pattern import Diagonal, Matrix
from savfem.linalg.algebra import EXCHANGE, MASS, STIFFNESS, Form
from savfem.linalg.system import Dirichlet, Load
from savfem.modelling.expressions import Moment, Value, is_number, is_zero, varies
from savfem.modelling.model import Model
from savfem.modelling.statement import Product, Statement
from savfem.modelling.terms import Integral


class Values(NamedTuple):
    """What the names in the equations stand for. The next step may overwrite the arrays."""

    moment: Moment
    matrices: dict[Hashable, Matrix]
    loads: dict[Hashable, Load]
    absent: frozenset[Hashable]  # the names whose weight is 0 in this step
    dirichlet: Dirichlet | None
    nonlinear: Nonlinear | None  # with a phase field


class Assembler:
    """What does not vary in time is assembled once. `f` is the part of the potential that is explicit."""

    def __init__(self, forms: Forms, model: Model, statement: Statement, f: Density | None) -> None:
        self.space = forms.space
        self._forms = forms
        self._model = model
        self._statement = statement
        self._f = f
        phase_field = model.phase_field()
        self._exchange = phase_field.exchange if phase_field else 0.0
        self._region = model.dirichlet()
        self._plain: dict[Hashable, Matrix] = {
            MASS: self._mass_matrix(forms.mass(), is_constant=True),
            STIFFNESS: Matrix(self.space.pattern, forms.stiffness(), is_stiffness=True, is_constant=True),
        }
        self._constants: dict[Hashable, Any] = {}
        self._last: tuple[np.ndarray, Nonlinear] | None = None

    def at(self, moment: Moment) -> Values:
        """All ranks must call this together."""
        matrices = dict(self._plain)
        loads = dict[Hashable, Load]()
        absent = set[Hashable]()
        nonlinear = None
        if self._f:
            nonlinear = self._nonlinear(moment.ahead, moment.value(self._exchange))
            matrices[EXCHANGE] = self._mass_matrix(nonlinear.exchange)
        for integral in self._statement.integrals:
            value = self._kept(integral, _varies(integral), self._integrate, moment)
            if value is None:
                absent.add(integral)
            elif isinstance(value, Load):
                loads[integral] = value
            else:
                matrices[integral] = value
        for product in self._statement.products:
            if product.form in absent:
                absent.add(product)
            else:
                matrix = matrices[product.form]
                is_varying = varies(product.given.values) or not matrix.is_constant
                loads[product] = self._kept(product, is_varying, _multiply, moment, matrix)
        self._model.check_step(moment, lambda form: self._mean_weight(form, matrices))
        return Values(moment, matrices, loads, frozenset(absent), self._dirichlet(moment), nonlinear)

    def energy(self, fields: np.ndarray, is_next_ahead: bool = False) -> float:
        """∫ f(u). If the next step takes its coefficients at these fields, the same pass serves both."""
        assert self._f is not None
        if is_next_ahead and not varies(self._exchange):
            rate = Moment(0.0, 0.0, fields, fields, self.space.cells).value(self._exchange)
            return self._nonlinear(fields, rate).energy
        with self.space.ranks.together():
            share = self._forms.energy(self._f, fields)
        return float(self.space.ranks.sum(share))

    def largest(self, value: Value) -> float:
        """Over all ranks."""
        if isinstance(value, np.ndarray):
            return float(self.space.ranks.max(value.max(initial=0.0)))
        return value

    def _nonlinear(self, fields: np.ndarray, rate: Any) -> Nonlinear:
        if self._last and self._last[0] is fields and not varies(self._exchange):
            return self._last[1]
        assert self._f is not None
        self._last = None  # about to be overwritten, even if that is interrupted
        with self.space.ranks.together():
            energy, force, exchange = self._forms.nonlinear(self._f, rate, fields)
        self._last = fields, Nonlinear(float(self.space.ranks.sum(energy)), force, exchange)
        return self._last[1]

    def _kept(self, name: Hashable, is_varying: bool, build: Callable[..., Any], *arguments: Any) -> Any:
        if is_varying:
            return build(name, *arguments)
        if name not in self._constants:
            self._constants[name] = build(name, *arguments)
        return self._constants[name]

    def _integrate(self, integral: Integral, moment: Moment) -> Matrix | Load | None:
        """None if its weight is 0."""
        forms = self._forms
        is_constant = not _varies(integral)
        if integral.kind == "boundary":
            boundary = self.space.kept(Boundary)
            weight = moment.on(boundary.cells).value(integral.weight)
            return self._mass_matrix(forms.boundary_mass(boundary, weight), is_constant)
        weight = moment.value(integral.weight)
        if is_zero(weight):
            return None
        match integral.kind:
            case "load":
                return Load(weight * self.space.weights if is_number(weight) else forms.load(weight))
            case "stiffness":
                values = forms.stiffness(weight, integral.tensors)
                return Matrix(self.space.pattern, values, True, is_constant)
            case "mass":
                return self._mass_matrix(forms.mass(weight), is_constant)
            case "where positive":
                return self._mass_matrix(forms.mass(weight, OfU.STEP, moment.old))
            case "times positive":
                return self._mass_matrix(forms.mass(weight, OfU.RAMP, moment.ahead))

    def _mass_matrix(self, values: np.ndarray, is_constant: bool = False) -> Matrix:
        kind = Diagonal if isinstance(self._forms, LumpedForms) else Matrix
        return kind(self.space.pattern, values, is_constant=is_constant)

    def _mean_weight(self, form: Form, matrices: dict[Hashable, Matrix]) -> float:
        share = sum(factor * matrices[name].row_sums.sum() for factor, name in form.parts if name in matrices)
        return float(self.space.ranks.sum(share)) / self.space.measure

    def _dirichlet(self, moment: Moment) -> Dirichlet | None:
        if (region := self._region) is None:
            return None
        nodes = self._kept("nodes", False, lambda _: np.flatnonzero(self._nodal(moment.value(region.nodes))))
        return Dirichlet(region.field.column, nodes, self._nodal(moment.value(region.values))[nodes])

    def _nodal(self, value: Value) -> np.ndarray:
        return np.broadcast_to(value, self.space.size)


def _varies(integral: Integral) -> bool:
    return varies(integral.weight) or integral.kind in ("where positive", "times positive")


def _multiply(product: Product, moment: Moment, matrix: Matrix) -> Load:
    """With the very matrix that acts on the field, so that equal values balance exactly."""
    values = moment.value(product.given.values)
    return Load(values * matrix.row_sums if is_number(values) else matrix @ values)
