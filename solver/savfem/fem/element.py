"""The Lagrange element of any degree on a simplex of any dimension."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np


@dataclass(frozen=True)
class Lagrange:
    dimension: int
    degree: int

    @cached_property
    def parents(self) -> np.ndarray:
        """(nodes, degree): each node is the mean of these vertices. The vertices come first."""
        multisets = combinations_with_replacement(range(self.dimension + 1), self.degree)
        return np.array(sorted(multisets, key=lambda vertices: len(set(vertices))))

    @cached_property
    def lattice(self) -> np.ndarray:
        """(nodes, d + 1): the barycentric coordinates of the nodes, times the degree."""
        return (self.parents[:, :, None] == np.arange(self.dimension + 1)).sum(axis=1)

    def values(self, barycentric: np.ndarray) -> np.ndarray:
        """(points, nodes): φ_α = ∏ᵢ ∏_(k < αᵢ) (qλᵢ − k)/(k + 1)."""
        factors = [np.ones_like(barycentric)]
        for k in range(self.degree):
            factors.append(factors[-1] * (self.degree * barycentric - k) / (k + 1))
        return np.stack(factors, axis=1)[:, self.lattice, np.arange(self.dimension + 1)].prod(axis=2)

    def gradients(self, barycentric: np.ndarray) -> np.ndarray:
        """(points, nodes, d): derivatives along the edges from vertex 0, by a complex step."""
        step = 2.0**-100
        edges = np.eye(self.dimension + 1)[1:] - np.eye(self.dimension + 1)[0]
        return np.stack([self.values(barycentric + 1j * step * edge).imag / step for edge in edges], axis=2)
