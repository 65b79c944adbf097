"""The factors behind the preconditioner: their order, their phases and their solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve
from small_problems import jittered

from savfem.fem.nodes import number_nodes
from savfem.fem.pattern import Pattern
from savfem.fem.space import Space
from savfem.linalg.factors import Elimination, Factors
from savfem.linalg.fused import padded


@pytest.mark.parametrize("mesh", [(1, 300, 1), (2, 6, 3), (2, 170, 1), (3, 5, 2)], ids=str)
@pytest.mark.parametrize(
    "shifts", [(1e-3, 2e-3, 5e-4), (1e-4 + 1e-3j, 2e-3), (3e-1j, 1.0)], ids=["real", "complex", "stiff"]
)
def test_factors(shifts, mesh):
    rng = np.random.default_rng(0)
    dimension, resolution, degree = mesh
    space = Space(number_nodes(jittered(dimension, resolution), degree))
    matrices, plan = [space.mass + a * space.stiffness for a in shifts], Elimination(space.pattern)
    assert (len(plan.phases[0]) > 1) == (resolution == 170)
    into, back = rng.normal(size=(2, 3, 3))
    b, x = rng.normal(size=(space.size, 4)), np.empty((space.size, 4), np.float32)
    Factors(plan, matrices, space.lumped_mass).solve(padded(into), 0.5, b, padded(back, np.float32), x)

    p, q, r = 0.5 * into @ b[:, :3].T
    loads = (p, q, r) if len(shifts) == 3 else (p + 1j * q, r)
    solved = [
        spsolve(space.pattern.matrix(values), load) for values, load in zip(matrices, loads, strict=True)
    ]
    expected = back @ (solved if len(shifts) == 3 else [solved[0].real, solved[0].imag, solved[1]])
    # L has lost its smallest entries, and the error that leaves grows with the condition number.
    assert_allclose(x[:, :3].T, expected, atol=(2e-2 if shifts[1] == 1 else 2e-3) * np.abs(expected).max())


def test_the_elimination_counts_the_entries_of_a_dense_factorisation():
    patterns = [Space(number_nodes(jittered(dimension, 5), 1)).pattern for dimension in (2, 1, 2)]
    pieces = sparse.block_diag([pattern.matrix(np.ones(pattern.entries)) for pattern in patterns])
    plan = Elimination(Pattern(pieces.tocsr()))
    ordered = (100 * np.eye(pieces.shape[0]) - pieces.toarray())[plan.order][:, plan.order]
    assert np.array_equal(
        np.diff(plan.column_starts), np.count_nonzero(np.linalg.cholesky(ordered), axis=0) - 1
    )


@pytest.mark.parametrize("parts", [1, 2, 8])
@pytest.mark.parametrize("mesh", [(1, 60), (2, 1), (2, 20), (3, 5)], ids=str)
def test_threads_never_share_a_branch_of_the_elimination(mesh, parts):
    one = Space(number_nodes(jittered(*mesh), 1)).pattern
    pattern = Pattern(sparse.block_diag([one.matrix(np.ones(one.entries))] * 3, format="csr"))
    pattern.spans = [None] * parts
    plan = Elimination(pattern)
    spans = [(phase, first, last) for phase, each in enumerate(plan.phases) for first, last in each]
    assert [k for _, first, last in spans for k in range(first, last)] == sorted(plan.order)
    assert len(plan.phases[0]) > 1 or parts == 1 or pattern.size < 20
    for phase, first, last in spans:
        parents = plan.parents[first:last]
        assert (parents > np.arange(first, last)).all()
        assert ((parents < last) | (parents >= plan.phases[phase][-1][1])).all()


def test_a_singular_matrix_is_refused():
    space = Space(number_nodes(jittered(2, 3), 1))
    with pytest.raises(np.linalg.LinAlgError):
        Factors(Elimination(space.pattern), [space.mass, space.mass, 0 * space.mass], space.lumped_mass)
