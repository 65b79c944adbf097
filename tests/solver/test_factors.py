"""The factors behind the preconditioner: their orders, their phases and their solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve
from small_problems import jittered

from savfem._kernels.threads import split
from savfem.fem.nodes import number_nodes
from savfem.fem.pattern import Pattern
from savfem.fem.space import Space
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.fused import padded
from savfem.linalg.orders import along_the_band, by_minimum_degree

SHIFTS = {"real": (1e-3, 2e-3, 5e-4), "complex": (1e-4 + 1e-3j, 2e-3), "stiff": (3e-1j, 1.0)}
EXACT = Dropping(1e-12, 1e-9, precision=np.float64)


def shifted(space, shifts):
    """M + aS for each a."""
    a, b = shifts[:2]
    mixture = [(1, 1, 1), shifts] if len(shifts) == 3 else [(1, 0, 1), (a.real, a.imag, b)]
    return Matrices(
        (space.mass, space.stiffness, np.empty(0)), np.array([*mixture, (0, 0, 0)]), len(shifts) == 2
    )


def solved(factors, b):
    x = np.empty((len(b), 4), np.float32)
    factors.solve(padded(np.eye(3)), 1.0, b, padded(np.eye(3), np.float32), x)
    return x[:, :3]


@pytest.mark.parametrize("mesh", [(1, 300, 1), (2, 6, 3), (2, 170, 1), (3, 5, 2)], ids=str)
@pytest.mark.parametrize(
    ("shifts", "ordering"),
    [*((name, by_minimum_degree) for name in SHIFTS), ("real", along_the_band), ("complex", along_the_band)],
)
def test_factors(shifts, ordering, mesh, monkeypatch):
    monkeypatch.setattr("savfem.linalg.orders.BAND_ROOM", 200)
    rng, shifts = np.random.default_rng(0), SHIFTS[shifts]
    dimension, resolution, degree = mesh
    space = Space(number_nodes(jittered(dimension, resolution), degree))
    matrices, order = (
        [space.pattern.matrix(space.mass + a * space.stiffness) for a in shifts],
        ordering(space.pattern),
    )
    assert (len(order.phases[0]) > 1) == (space.size > 1000)
    condition = max(np.abs(matrix.diagonal() / space.lumped_mass).max() for matrix in matrices)
    least = np.clip(3e-2 / condition**1.5, 1e-5, 1e-3)
    dropping = Dropping(
        min(3e-2 / condition, least) / 10, least, 0.0, np.float32 if condition < 5e3 else np.float64
    )
    factors = Factors(order, shifted(space, shifts), dropping)
    into, back = rng.normal(size=(2, 3, 3))
    b, x = rng.normal(size=(space.size, 4)), np.empty((space.size, 4), np.float32)
    factors.solve(padded(into), 0.5, b, padded(back, np.float32), x)

    p, q, r = 0.5 * into @ b[:, :3].T
    loads = (p, q, r) if len(shifts) == 3 else (p + 1j * q, r)
    exact = [spsolve(matrix, load) for matrix, load in zip(matrices, loads, strict=True)]
    expected = back @ (exact if len(shifts) == 3 else [exact[0].real, exact[0].imag, exact[1]])
    # L has lost its smallest entries, and the error that leaves grows with the condition number.
    assert_allclose(x[:, :3].T, expected, atol=(2e-2 if shifts[1] == 1 else 2e-3) * np.abs(expected).max())


def test_sixteen_bits_bridge_the_gaps_in_a_row_and_agree_with_thirty_two():
    space = Space(number_nodes(jittered(2, 280), 1))  # the middle rows reach 39,000 columns back
    order, b = along_the_band(space.pattern), np.random.default_rng(0).normal(size=(space.size, 4))
    short, long = (
        Factors(order, shifted(space, (1e-5j, 2e-5)), Dropping(1e-4, least)) for least in (1e-4, 1e-6)
    )
    assert (short._rows[2].dtype, long._rows[2].dtype) == (np.int16, np.int32)
    assert short._rows[3][3::4].max() == 2**16 - 2
    expected = solved(long, b)
    assert_allclose(solved(short, b), expected, atol=2e-4 * np.abs(expected).max())


def test_lumping_what_is_dropped_keeps_constants_exact():
    space = Space(number_nodes(jittered(3, 6), 1))
    matrices, b = shifted(space, (0.1, 0.2, 0.3)), np.outer(space.weights, (1, 1, 1, 0))
    plain, lumped = (
        solved(Factors(along_the_band(space.pattern), matrices, Dropping(1e-2, 1e-9, share)), b)
        for share in (0.0, 1.0)
    )
    assert np.abs(lumped - 1).max() < 1e-4 < 1e-2 < np.abs(plain - 1).max()


@pytest.mark.parametrize("ordering", [along_the_band, by_minimum_degree])
@pytest.mark.parametrize("shifts", [(0.01, 0.02, 0.03), (0.01 + 0.02j, 0.03)], ids=["real", "complex"])
def test_the_schur_complement_on_kept_nodes(shifts, ordering):
    space = Space(number_nodes(jittered(2, 7), 1))
    kept = np.random.default_rng(0).choice(space.size, 9, replace=False)
    rows, columns, values = Factors(ordering(space.pattern, kept), shifted(space, shifts), EXACT).complement
    inverses = [
        np.linalg.inv(space.pattern.matrix(space.mass + a * space.stiffness).toarray()) for a in shifts
    ]
    a, *others = (np.linalg.inv(inverse[kept][:, kept]) for inverse in inverses)
    for lane, expected in zip(values.T, [a.real, *[a.imag] * (len(shifts) == 2), *others], strict=True):
        assert_allclose(sparse.coo_matrix((lane, (rows, columns))).toarray(), expected, atol=1e-10)


def test_minimum_degree_has_room_for_just_the_entries_of_a_dense_factorisation():
    patterns = [Space(number_nodes(jittered(dimension, 5), 1)).pattern for dimension in (2, 1, 2)]
    pieces = sparse.block_diag([pattern.matrix(np.ones(pattern.entries)) for pattern in patterns])
    order = by_minimum_degree(Pattern(pieces.tocsr()))
    ordered = (100 * np.eye(pieces.shape[0]) - pieces.toarray())[order.nodes][:, order.nodes]
    assert np.array_equal(np.diff(order.room), np.count_nonzero(np.linalg.cholesky(ordered), axis=0) - 1)


@pytest.mark.parametrize("ordering", [along_the_band, by_minimum_degree])
@pytest.mark.parametrize("work", [0, 1e4, 1e9], ids=["1 part", "2 parts", "8 parts"])
@pytest.mark.parametrize("mesh", [(1, 60), (2, 1), (2, 12), (3, 4)], ids=str)
def test_threads_never_share_a_branch_of_the_elimination(mesh, work, ordering):
    one = Space(number_nodes(jittered(*mesh), 1)).pattern
    pattern = Pattern(sparse.block_diag([one.matrix(np.ones(one.entries))] * 3, format="csr"))
    pattern.spans = split(pattern.size, work)
    order = ordering(pattern)
    spans = [(each, first, last) for each in order.phases for first, last in each]
    assert [k for _, first, last in spans for k in range(first, last)] == sorted(order.nodes)
    assert len(order.phases[0]) > 1 or not work or pattern.size < 20
    matrix = 100 * np.eye(pattern.size) - pattern.matrix(np.ones(pattern.entries)).toarray()
    factor = np.linalg.cholesky(matrix[order.nodes][:, order.nodes])
    for phase, first, last in spans:
        assert not factor[last : phase[-1, 1], first:last].any()


def test_a_singular_matrix_is_refused():
    space = Space(number_nodes(jittered(2, 3), 1))
    matrices = Matrices((space.mass, space.stiffness, np.empty(0)), np.diag([1, 0, 0]), is_complex=False)
    with pytest.raises(np.linalg.LinAlgError, match="pivot"):
        Factors(by_minimum_degree(space.pattern), matrices, EXACT)
