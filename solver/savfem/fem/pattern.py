"""A symmetric sparsity pattern, and how work on its rows is shared among threads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from savfem._kernels import operator, vectors
from savfem._kernels.threads import Spans, pool, spans_of, split


class Pattern:
    """Compressed rows with sorted columns. Indices are unsigned, which spares the kernels a test.

    It is wider than its `size` if it holds only the rows that one rank owns.
    """

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        matrix.sort_indices()
        (self.size, self.width) = matrix.shape
        self.entries = matrix.nnz
        self.starts = matrix.indptr.astype(np.uint32)
        self.columns = matrix.indices.astype(np.uint32)
        self.structure = self.columns.view(np.int32), self.starts.view(np.int32)  # as SciPy takes it
        self.spans = split(self.size, self.entries)
        self.bands = self._find_bands()

    def matrix(self, values: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix((values, *self.structure), shape=(self.size, self.width))

    def square(self, values: np.ndarray) -> sparse.csr_matrix:
        """The matrix without the columns of other ranks."""
        return self.matrix(values) if self.width == self.size else self.matrix(values)[:, : self.size]

    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.size, dtype=np.uint32), np.diff(self.starts))

    @cached_property
    def diagonal_slots(self) -> np.ndarray:
        return np.flatnonzero(self.rows() == self.columns).astype(np.uint32)

    def values_of(self, matrix: sparse.spmatrix) -> np.ndarray:
        """The entries of a matrix that lives on this pattern, zeros included."""
        return np.asarray(matrix.tocsr()[self.rows(), self.columns]).ravel()

    def _find_bands(self) -> Spans:
        """Spans of rows, each coupled only to the span before and the span after it."""
        if len(self.spans) == 1:
            return self.spans
        reach = np.maximum.accumulate(self.columns[self.starts[1:] - 1]) + 1
        least = -(-self.size // (2 * len(self.spans)))
        bounds = [0, least]
        while bounds[-1] < self.size:
            bounds.append(min(self.size, max(bounds[-1] + least, int(reach[bounds[-1] - 1]))))
        return spans_of(pairwise(bounds))


@dataclass(frozen=True, eq=False)
class Matrix:
    """An assembled bilinear form: a value for each entry of the pattern."""

    pattern: Pattern
    values: np.ndarray
    is_stiffness: bool = False  # a form in the gradients
    is_constant: bool = False  # the same in every step

    @cached_property
    def diagonal(self) -> np.ndarray:
        pattern = self.pattern
        out = np.empty(self.pattern.size)
        pool.run(vectors.take, split(len(out), 2 * len(out)), self.values, pattern.diagonal_slots, out)
        return out

    @cached_property
    def row_sums(self) -> np.ndarray:
        return self @ np.empty(0)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        pattern = self.pattern
        out = np.empty(self.pattern.size)
        x = np.require(x, float, ["C", "W"])
        pool.run(operator.multiply, pattern.spans, pattern.starts, pattern.columns, self.values, x, out)
        return out

    def product_in_rows(self, rows: np.ndarray, fields: np.ndarray, field: int) -> np.ndarray:
        """(self @ fields[:, field])[rows], without the work of the other rows."""
        pattern = self.pattern
        out = np.empty(len(rows))
        operator.multiply_rows(rows, pattern.starts, pattern.columns, self.values, fields, field, out)
        return out

    def to_scipy(self) -> sparse.csr_matrix:
        return self.pattern.matrix(self.values)

    def times_diagonal(self, factors: np.ndarray) -> "Matrix":
        """This matrix with its columns multiplied by these factors."""
        return Matrix(self.pattern, self.values * factors[self.pattern.columns], self.is_stiffness)

    def add_to(self, entries: np.ndarray, factor: float) -> None:
        """entries ← entries + factor × this matrix, for values on the same pattern."""
        entries += factor * self.values


class Diagonal(Matrix):
    """One with nothing off its diagonal. The zeros are written out only if a kernel asks for `values`."""

    def __init__(self, pattern: Pattern, diagonal: np.ndarray, is_constant: bool = False) -> None:
        vars(self).update(pattern=pattern, diagonal=diagonal, row_sums=diagonal, is_constant=is_constant)

    @cached_property
    def values(self) -> np.ndarray:  # type: ignore[override]
        values = np.zeros(self.pattern.entries)
        values[self.pattern.diagonal_slots] = self.diagonal
        return values

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.diagonal * x

    def times_diagonal(self, factors: np.ndarray) -> Matrix:
        return Diagonal(self.pattern, self.diagonal * factors)

    def add_to(self, entries: np.ndarray, factor: float) -> None:
        entries[self.pattern.diagonal_slots] += factor * self.diagonal


def run_on_bands(kernel: Callable[..., Any], bands: Spans, *arguments: Any) -> Any:
    """`pool.run` on the even bands, then the odd ones, so that no two threads touch the same row."""
    total = pool.run(kernel, bands[::2].copy(), *arguments)
    return total + pool.run(kernel, bands[1::2].copy(), *arguments) if len(bands) > 1 else total
