"""SciPy's SuperLU, on one thread.

It calls BLAS for many small blocks. OpenBLAS's threads gain nothing on those, change the last bits, and
beside one busy process make a factorisation ten times slower.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu


def factorise(matrix: sparse.csc_matrix, **options: Any) -> SuperLU:
    with _one_blas_thread():
        return splu(matrix, **options)


def factorise_roughly(matrix: sparse.csc_matrix, **options: Any) -> SuperLU:
    """Without the entries that single precision cannot tell from 0, which saves memory and denormals."""
    with _one_blas_thread():
        return spilu(matrix, drop_tol=1e-7, drop_rule="basic", fill_factor=30, **options)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    get_threads, set_threads = _openblas_controls()
    before = get_threads()
    set_threads(1)
    try:
        yield
    finally:
        set_threads(before)


@cache
def _openblas_controls() -> tuple[Any, Any]:
    """Found through a module that links to SciPy's BLAS. Any other BLAS is left as it is."""
    from scipy.linalg import cython_blas

    for prefix in ("scipy_openblas", "openblas"):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(cython_blas.__file__)
            return library[f"{prefix}_get_num_threads"], library[f"{prefix}_set_num_threads"]
    return lambda: 1, lambda count: None
