"""The least-squares fit behind the first guess."""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import kernel
from savfem._kernels.lanes import row, row_of, store

DAMPING = 1e-12


@kernel
def difference_products(levels: tuple[ndarray, ...], stride: int) -> ndarray:
    """The Gram matrix, over every stride-th row, of Δx₀, Δx₁, Δ²x₁, Δ³x₁ and so on. Δxₖ = xₖ − xₖ₊₁."""
    count, samples = len(levels) - 1, len(range(0, len(levels[0]), stride))
    table = np.empty(((count + 1) * samples, 4))  # a block of rows for each level, then for each difference
    for k in range(count + 1):
        level = levels[k]
        for i in range(samples):
            store(table, k * samples + i, row(level, i * stride))
    for order in range(1, count):
        for k in range(count, order if order > 1 else 0, -1):
            for i in range(k * samples, (k + 1) * samples):
                store(table, i, row(table, i - samples) - row(table, i))
    products = np.empty((count, count))
    for j in range(count):
        for k in range(j + 1):
            total = row_of(0.0)
            for i in range(samples, 2 * samples):
                total += row(table, j * samples + i) * row(table, k * samples + i)
            products[j, k] = products[k, j] = total[0] + total[1] + total[2]
    return products


@kernel
def fit_levels(products: ndarray) -> ndarray:
    """Fit Δx₀ by Σ cₖ Δᵏx₁, and write x₀ + Σ cₖ Δᵏx₀ as a combination of the levels. Overwrites `products`.

    The normal equations are too small for LAPACK: reaching it from Python takes longer than a pass over u.
    """
    count = len(products)
    factors = np.zeros(count)
    factors[0] = 1
    for k in range(1, count):
        products[k, k] *= 1 + DAMPING
    # Gauss–Jordan elimination, with the right-hand side in column 0.
    for k in range(1, count):
        if not 0 < products[k, k] < np.inf:
            return factors[:1]
        for i in range(1, count):
            multiple = 0.0 if i == k else products[i, k] / products[k, k]
            for j in range(count):
                products[i, j] -= multiple * products[k, j]
    for k in range(1, count):
        term = products[k, 0] / products[k, k]
        for j in range(k + 1):  # Δᵏx₀ = Σ (−1)ʲ (k choose j) xⱼ
            factors[j] += term
            term *= (j - k) / (j + 1)
    return factors if abs(factors[0]) < np.inf else np.ones(1)
