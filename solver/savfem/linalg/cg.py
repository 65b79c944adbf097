"""Conjugate gradients with a diagonal preconditioner, for the solves at time 0 and after remeshing.

SciPy's takes its inner products from BLAS, whose last bits depend on its number of threads.
"""

import numpy as np
from scipy import sparse

from savfem.errors import StepError
from savfem.fem.pattern import Matrix

MOST_ITERATIONS = 20_000


def conjugate_gradients(
    matrix: Matrix | sparse.spmatrix, b: np.ndarray, tolerance: float = 1e-13
) -> np.ndarray:
    """Stop when the preconditioned norm of the residual has fallen by `tolerance`."""
    inverse_diagonal = 1 / (matrix.diagonal if isinstance(matrix, Matrix) else matrix.diagonal())
    x = np.zeros_like(b)
    r = b.copy()
    p = z = inverse_diagonal * r
    rz = first_rz = (r * z).sum()
    for _ in range(MOST_ITERATIONS):
        if not np.isfinite(rz):
            break
        if rz <= tolerance**2 * first_rz:
            return x
        ap = matrix @ p
        alpha = rz / (p * ap).sum()
        x += alpha * p
        r -= alpha * ap
        z = inverse_diagonal * r
        rz, last_rz = (r * z).sum(), rz
        p = z + rz / last_rz * p
    raise StepError(
        "The solve for the initial state does not converge. Check the size of the initial data, and the mesh "
        "for slivers."
    )
