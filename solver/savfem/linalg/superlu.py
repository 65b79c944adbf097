"""SciPy's SuperLU, on one thread.

It calls BLAS for many small blocks. OpenBLAS's threads gain nothing on those, change the last bits, and
beside one busy process make a factorisation ten times slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from threadpoolctl import ThreadpoolController

from savfem.locks import ForkSafeLock

_BLAS_LOCK = ForkSafeLock()


def factorise(matrix: sparse.csc_matrix, **options: Any) -> SuperLU:
    with _one_blas_thread():
        return splu(matrix, **options)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so threads take turns: none may lift it under another."""
    with _BLAS_LOCK.held(), _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    """Found once, since the search takes longer than a small factorisation."""
    return ThreadpoolController()
