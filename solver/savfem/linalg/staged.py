"""Forward substitution on a system that is block triangular, and too large for the kernels as a whole."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from savfem.fem.space import COLUMNS, Space
from savfem.linalg.algebra import FORCE, MASS, NEW, Equations, Sum, Term, load
from savfem.linalg.fused import LANES
from savfem.linalg.system import Guess, LinearSolver, Load, Solution, System, evaluate
from savfem.lru import LruCache

METHODS = 8  # more than any solver has. Each stage's method is one digit, in this base, of the whole's.


class Stage(NamedTuple):
    """The equations of one field alone, whose load FORCE is the value of the terms `known`."""

    column: int
    equations: Equations
    known: Sum


class StagedSolver:
    """See `LinearSolver`. The last fields are solved one by one, as far as no earlier equation needs them.

    Each stage has its own solver from `new_solver`, and so keeps its preconditioner.
    """

    def __init__(self, space: Space, new_solver: Callable[[], LinearSolver]) -> None:
        self._space = space
        self._first = new_solver()
        self._later: dict[int, LinearSolver] = defaultdict(new_solver)
        self._splits = LruCache[tuple[Equations, list[Stage]]](4)

    def solve(self, system: System, guess: Guess) -> Solution:
        is_plain = not (system.dirichlet or system.border or system.goal)
        if len(system.equations.rows) <= LANES or not is_plain:
            return self._first.solve(system, guess)
        leading, stages = self._splits.get(system.equations, lambda: _split(system.equations))
        first_system = system._replace(equations=leading, usual=None)
        fields, residual, iterations, method, _ = self._first.solve(
            first_system, guess._replace(method=guess.method % METHODS)
        )
        expected = self._space.combine(guess.factors, guess.fields)
        for stage in stages:
            digit = METHODS**stage.column
            start = np.zeros((self._space.size, COLUMNS))
            start[:, 0] = expected[:, stage.column]
            own_guess = Guess(np.ones(1), (start,), guess.method // digit % METHODS)
            solution = self._later[stage.column].solve(self._system(stage, system, fields, start), own_guess)
            fields[:, stage.column] = solution.fields[:, 0]
            residual = max(residual, solution.residual)
            iterations += solution.iterations
            method += digit * solution.method
        return Solution(fields, residual, iterations, method)

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        return self._first.solve_mass(load)

    def _system(self, stage: Stage, whole: System, solved: np.ndarray, start: np.ndarray) -> System:
        levels = {**whole.levels, NEW: solved}
        known = evaluate(stage.known, self._space.size, whole.matrices, levels, whole.loads)
        loads: dict[Hashable, Load] = {FORCE: Load(known)}
        return System(stage.equations, whole.matrices, {"start": start}, loads)


def _split(equations: Equations) -> tuple[Equations, list[Stage]]:
    """The leading equations, and the stages that follow them."""
    rows = equations.rows
    count = len(rows)
    while count > 1 and _follows(rows, count - 1):
        count -= 1
    constraints = [row for row in equations.constraints if row < count]
    leading = Equations(*rows[:count], balance=equations.balance[:count].tolist(), constraints=constraints)
    return leading, [_stage(rows[column], column) for column in range(count, len(rows))]


def _follows(rows: tuple[Sum, ...], column: int) -> bool:
    """Whether no earlier equation has this field, and its own has no term of rank one."""
    is_needed = any(_is_own(term, column) for row in rows[:column] for term in row.terms)
    return not is_needed and all(term.form != FORCE for term in rows[column].terms)


def _stage(row: Sum, column: int) -> Stage:
    own = Sum(tuple(term._replace(field=0) for term in row.terms if _is_own(term, column)))
    known = Sum(tuple(term for term in row.terms if not _is_own(term, column)))
    nothing = Sum((Term(0.0, MASS, "start", 0),))  # the kernels need a known level
    return Stage(column, Equations(own + load(FORCE) + nothing), known)


def _is_own(term: Term, column: int) -> bool:
    return (term.level, term.field) == (NEW, column)
