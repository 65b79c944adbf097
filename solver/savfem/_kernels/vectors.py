"""Passes over nodal vectors of four columns, fused so that each is read once."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import in_double, prefetch, row, row_of, store

_BLOCK = 256  # rows that stay in the first-level cache
_AHEAD = 64  # rows that are asked for early


@kernel
def project(first: int, last: int, basis: ndarray, w: ndarray, weights: ndarray) -> ndarray:
    """The weighted inner product of w with each vector of the basis."""
    products = np.zeros(len(basis))
    for start in range(first, last, _AHEAD):
        for k in range(len(basis)):
            total = row_of(0.0)
            for i in range(np.uint64(start), np.uint64(min(start + _AHEAD, last))):
                j = k * len(w) + np.int64(i)
                prefetch(basis, 4 * (j + _AHEAD))
                if k == 0:
                    prefetch(w, 4 * (j + _AHEAD))
                total += (weights[i] * row(w, i)) * row(basis, j)
            products[k] += total[0] + total[1] + total[2] + total[3]
    return products


@kernel
def combine(first: int, last: int, basis: ndarray, factors: ndarray, w: ndarray, weights: ndarray) -> float:
    """w ← w + Σ factors[k] × basis[k]. Returns its squared weighted norm."""
    total = row_of(0.0)
    for i in range(np.uint64(first), np.uint64(last)):
        value = row(w, i)
        for k in range(len(factors)):
            value += factors[k] * in_double(row(basis, k * len(w) + np.int64(i)))
        store(w, i, value)
        total += (weights[i] * value) * value
    return total[0] + total[1] + total[2] + total[3]


@kernel
def column_product(first: int, last: int, vector: ndarray, x: ndarray, column: int) -> float:
    """vector · x[:, column]."""
    total, middle = row_of(0.0), (first + last) // 2
    for start in range(first, middle, _BLOCK):
        lower = upper = row_of(0.0)  # short sums round less, and two need not wait for each other
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, middle))):
            j = i + np.uint64(middle - first)
            lower, upper = lower + vector[i] * in_double(row(x, i)), upper + vector[j] * in_double(row(x, j))
        total += lower + upper
    if (last - first) % 2:
        total += vector[last - 1] * in_double(row(x, last - 1))
    return total[column]


@kernel
def column_range(x: ndarray, column: int) -> tuple[float, float]:
    """The least and the largest value in x[:, column]."""
    low, high = np.inf, -np.inf
    for i in range(len(x)):
        low, high = min(low, x[i, column]), max(high, x[i, column])
    return low, high


@kernel
def rescale(first: int, last: int, x: ndarray, scale: float, out: ndarray) -> None:
    """out = scale × x, in the precision of out."""
    for i in range(first, last):
        store(out, i, scale * row(x, i))


@kernel
def extrapolate(first: int, last: int, levels: tuple[ndarray, ...], factors: ndarray, out: ndarray) -> None:
    """out = Σ factors[k] × levels[k]."""
    for i in range(first, last):
        total = row_of(0.0)
        for k in range(len(levels)):  # a count that is known when compiling, so this loop is unrolled
            if k < len(factors):
                total += factors[k] * row(levels[k], i)
        store(out, i, total)


@kernel
def change_products(
    first: int, last: int, weights: ndarray, new: ndarray, old: ndarray, older: ndarray
) -> ndarray:
    """With d = new − old and e = old − older, the weighted sums of new², d², de and e² in each column."""
    size = change = overlap = previous = row_of(0.0)
    for i in range(np.uint64(first), np.uint64(last)):
        x, d, e = row(new, i), row(new, i) - row(old, i), row(old, i) - row(older, i)
        size += weights[i] * x * x
        change += weights[i] * d * d
        overlap += weights[i] * d * e
        previous += weights[i] * e * e
    products = np.empty((4, 4))
    store(products, 0, size)
    store(products, 1, change)
    store(products, 2, overlap)
    store(products, 3, previous)
    return products


@kernel
def interleave(
    first: int, last: int, levels: tuple[ndarray, ...], fields: tuple[int, ...], out: ndarray
) -> None:
    """out[:, k] = levels[k][:, fields[k]], for three columns."""
    (a, b, c), (of_a, of_b, of_c) = levels, fields
    for i in range(np.uint64(first), np.uint64(last)):
        out[i, 0], out[i, 1] = a[i, np.uint64(of_a)], b[i, np.uint64(of_b)]
        out[i, 2], out[i, 3] = c[i, np.uint64(of_c)], 0.0


@kernel
def clear(first: int, last: int, starts: ndarray, values: ndarray, vector: ndarray) -> None:
    """Zeros in these rows of a matrix and of a vector, which may be empty."""
    for k in range(np.uint64(starts[first]), np.uint64(starts[last])):
        values[k] = 0
    for i in range(np.uint64(first), np.uint64(min(last, len(vector)))):
        vector[i] = 0


@kernel
def take(first: int, last: int, values: ndarray, places: ndarray, out: ndarray) -> None:
    """out = values[places]."""
    for i in range(np.uint64(first), np.uint64(last)):
        out[i] = values[places[i]]


@kernel
def gather_columns(first: int, last: int, x: ndarray, rows: ndarray, columns: tuple[ndarray, ...]) -> None:
    """columns[k][i] = x[rows[i], k]."""
    a, b, c, d = columns
    for i in range(np.uint64(first), np.uint64(last)):
        value = row(x, rows[i])
        a[i], b[i], c[i], d[i] = value[0], value[1], value[2], value[3]
