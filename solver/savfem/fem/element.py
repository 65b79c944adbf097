"""The Lagrange element of any degree on a simplex of any dimension."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, permutations, product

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

    @cached_property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The nodes i ≤ j of each entry in the upper triangle of a cell's matrix."""
        return np.triu_indices(len(self.parents))

    @cached_property
    def subcells(self) -> np.ndarray:
        """(degreeᵈ, d + 1): the nodes of equal simplices that fill the cell, by Freudenthal's rule."""
        node_at = {tuple(np.cumsum(counts)[:-1]): node for node, counts in enumerate(self.lattice)}
        steps = np.eye(self.dimension, dtype=int)
        paths = (
            [tuple(point) for point in np.cumsum([corner, *steps[list(order)]], axis=0)]
            for corner in product(range(self.degree), repeat=self.dimension)
            for order in permutations(range(self.dimension))
        )
        inside = [[node_at[point] for point in path] for path in paths if node_at.keys() >= set(path)]
        return np.array(inside, np.uint32)

    def facet(self, opposite: int) -> np.ndarray:
        """The nodes on the facet opposite a vertex, in the order of the element of one dimension less."""
        lattice = np.insert(Lagrange(self.dimension - 1, self.degree).lattice, opposite, 0, axis=1)
        return (lattice[:, None] == self.lattice).all(axis=2).argmax(axis=1)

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
