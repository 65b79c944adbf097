"""Which method solves a model's steps."""

from savfem.fem.forms import Forms
from savfem.linalg.system import LinearSolver
from savfem.modelling.model import Model
from savfem.stepping.linear import Linear
from savfem.stepping.method import Method
from savfem.stepping.sav import SavBdf2, SavEuler


def choose_method(
    forms: Forms,
    model: Model,
    solver: LinearSolver,
    *,
    order: int | None = None,
    stabilisation: float | None = None,
    shift: float | None = None,
    usual_step: float | None = None,
    tolerance: float = 1e-9,
) -> Method:
    """Newton's method for bounds or a flow, or else SAV for a phase field, or else one linear solve.

    Parameters
    ----------
    forms, model, solver
        All on the same space.
    order
        1 for Euler's formula, or 2 for BDF2. By default 2, but 1 for SAV on a dimensionless model, as in
        the paper.
    stabilisation, shift
        λ and B of the SAV methods.
    usual_step
        The size for which a linear step's preconditioner is built, up to a power of 2.
    tolerance
        Of Newton's method, relative to the fields.
    """
    if model.nonlinear_features():
        from savfem.stepping.newton import Newton  # its imports take a while

        return Newton(forms, model, solver, order or 2, tolerance)
    if model.phase_field():
        order = order or (1 if model.is_dimensionless else 2)
        kind = SavBdf2 if order == 2 else SavEuler
        return kind(forms, model, solver, stabilisation, shift, usual_step)
    return Linear(forms, model, solver, order or 2, usual_step)
