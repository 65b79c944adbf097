"""SciPy's SuperLU, on one thread.

It calls BLAS for many small blocks. OpenBLAS's threads gain nothing on those, change the last bits, and
beside one busy process make a factorisation ten times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu
from threadpoolctl import ThreadpoolController

from savfem.locks import ForkSafeLock

_BLAS_LOCK = ForkSafeLock()


def factorise(matrix: sparse.csc_matrix, **options: Any) -> SuperLU:
    with _one_blas_thread():
        return splu(matrix, **options)


def minimum_degree(graph: sparse.csc_matrix) -> np.ndarray:
    """Each node's turn in an elimination with little fill. `graph` is the identity, with zeros for edges.

    SciPy offers the ordering only with a factorisation, which for such a matrix costs next to nothing.
    """
    options = {"diag_pivot_thresh": 0, "panel_size": 1, "relax": 1, "options": {"SymmetricMode": True}}
    with _one_blas_thread():
        return spilu(graph, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **options).perm_c


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so threads take turns: none may lift it under another."""
    with _BLAS_LOCK.held(), _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    """Found once, since the search takes longer than a small factorisation."""
    return ThreadpoolController()
