"""A model's equations, checked once, and then made discrete in time for each kind of step."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from savfem.linalg.algebra import EXCHANGE, LOAD, MASS, NEW, STIFFNESS, Form, Sum, Term, field
from savfem.modelling.model import Model
from savfem.modelling.terms import LAGGED, RATE, WELL, Given, Integral

PAST, AHEAD = "past", "ahead"  # the levels x̃ and x* of a step


class Product(NamedTuple):
    """The name of a load vector: a matrix times given nodal values."""

    form: Hashable
    given: Given


class Discrete(NamedTuple):
    """A step's equations, with (x − x̃)/h for ∂t x. Those with a time derivative are multiplied by h."""

    rows: list[Sum]
    definitions: dict[int, Sum]  # of the fields that are no unknowns, by their columns
    sources: Sum  # what the step adds to the conserved mass, once it is summed over the nodes


class Statement:
    """`rows` has an equation for each unknown field. The defined fields are eliminated from them."""

    def __init__(self, model: Model) -> None:
        equations = model.equations()
        if len(equations) != len(model.fields):
            raise TypeError(f"{model.name} has {len(model.fields)} fields, and {len(equations)} equations.")
        self.definitions = {
            column: _solved_for(column, equation)
            for column, equation in enumerate(equations)
            if not any(term.form for term in equation.terms)
        }
        unknowns = equations[: len(equations) - len(self.definitions)]
        if min(self.definitions, default=len(unknowns)) < len(unknowns):
            raise TypeError(f"In {model.name}, the fields that are defined by the others must come last.")
        self.rows = [_replaced(_replaced(row, self._eliminated), _as_load) for row in unknowns]
        self.evolving = [each.column for each in model.evolving()]
        self.constraints = [column for column in range(len(unknowns)) if column not in self.evolving]
        self.conserved = [each.column for each in model.fields if each.conserved]
        names = dict.fromkeys(term.form for row in self.rows for term in row.terms)
        self.products = [name for name in names if isinstance(name, Product)]
        names |= dict.fromkeys(product.form for product in self.products)
        self.integrals = [name for name in names if isinstance(name, Integral)]
        has_well = any(term.level == WELL for row in self.rows for term in row.terms)
        if (has_well or EXCHANGE in names) and not model.phase_field():
            raise TypeError(f"{model.name} uses WELL_SLOPE or Q, so it needs a phase_field.")
        for each, row in zip(model.fields, self.rows, strict=False):
            rates = [term for term in row.terms if term.level == RATE]
            if rates != ([Term(1.0, MASS, RATE, each.column)] if each.initial else []):
                raise TypeError(
                    f"In {model.name}, the equation for {each.name} must begin with M @ {each.name}.dt if "
                    "that field has an initial value, and have no other time derivative."
                )

    def discrete(
        self, h: float, lagged: str, absent: frozenset[Hashable], well: Sum | None = None
    ) -> Discrete:
        """The equations of one kind of step.

        Parameters
        ----------
        h
            The step's size in the formula for ∂t.
        lagged
            The level at which couplings are taken: PAST, AHEAD or NEW.
        absent
            The matrices and loads that are 0 in this step.
        well
            What takes the place of M @ WELL_SLOPE, if anything.
        """

        def in_step(term: Term) -> Sum:
            if term.form in absent:
                return Sum()
            if term.level == WELL and well is not None:
                return term.factor * well
            return Sum((term._replace(level=lagged) if term.level == LAGGED else term,))

        rows = []
        for column, row in enumerate(self.rows):
            rest = _replaced(Sum(tuple(term for term in row.terms if term.level != RATE)), in_step)
            if column in self.evolving:
                rest = Form.named(MASS) @ (field(NEW, column) - field(PAST, column)) + h * rest
            rows.append(rest)
        definitions = {column: _replaced(value, in_step) for column, value in self.definitions.items()}
        # The terms after the two of the time derivative. The rows of a stiffness matrix add up to 0.
        losses = [term for column in self.conserved for term in rows[column].terms[2:] if not is_flux(term)]
        return Discrete(rows, definitions, -Sum(tuple(losses)).collected())

    def _eliminated(self, term: Term) -> Sum:
        if term.level == NEW and term.field in self.definitions:
            return Form(((term.factor, term.form),)) @ self.definitions[term.field]
        return Sum((term,))


def is_flux(term: Term) -> bool:
    """Whether it only moves mass from node to node."""
    form = term.form.form if isinstance(term.form, Product) else term.form
    return form == STIFFNESS or (isinstance(form, Integral) and form.kind == "stiffness")


def _replaced(terms: Sum, replacement: Callable[[Term], Sum]) -> Sum:
    return Sum(tuple(new for term in terms.terms for new in replacement(term).terms))


def _as_load(term: Term) -> Sum:
    if isinstance(term.level, Given):
        return Sum((Term(term.factor, Product(term.form, term.level), LOAD, 0),))
    return Sum((term,))


def _solved_for(column: int, equation: Sum) -> Sum:
    own = [term for term in equation.terms if (term.level, term.field) == (NEW, column)]
    if len(own) != 1:
        raise TypeError(f"Equation {column} has no form, so it must define field {column}, and name it once.")
    return -Sum(tuple(term for term in equation.terms if term is not own[0])) / own[0].factor
