"""A system as one sparse matrix with a small block at each entry of the pattern. Any system can be."""

from functools import cached_property

import numpy as np
from scipy import sparse

from savfem.fem.space import COLUMNS, Space
from savfem.linalg.algebra import FORCE, MASS, STIFFNESS
from savfem.linalg.system import Guess, Solution, System


class Assembled:
    """The equations are not balanced here. Across ranks, matrices and residuals are this rank's shares.

    A vector is flat: the unknowns node by node, and then those of any border. Solvers work on corrections to
    `start`, which are 0 at the Dirichlet nodes.
    """

    def __init__(self, space: Space, system: System) -> None:
        self.space = space
        self.system = system
        self.shape = space.size, len(system.equations.rows)
        self._nodal_size = self.shape[0] * self.shape[1]
        self.size = self._nodal_size + (len(system.border.right_side) if system.border else 0)
        dirichlet = system.dirichlet
        self.fixed = dirichlet.nodes * self.shape[1] + dirichlet.field if dirichlet else np.arange(0)

        entries = np.zeros((space.pattern.entries, self.shape[1], self.shape[1]))
        for name, block in system.equations.left.items():
            for row, column in np.argwhere(block).tolist():
                system.matrices[name].add_to(entries[:, row, column], block[row, column])
        self._matrix = self._as_matrix(entries)

    def parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the nodes' part, (nodes, fields), and of the border's."""
        return x[: self._nodal_size].reshape(self.shape), x[self._nodal_size : self.size]

    def start(self, guess: Guess) -> np.ndarray:
        """The guess as a vector, with the Dirichlet values."""
        x = np.zeros(self.size)
        if guess.fields:
            self.parts(x)[0][:] = self.space.combine(guess.factors, guess.fields)[:, : self.shape[1]]
        if self.system.dirichlet:
            x[self.fixed] = self.system.dirichlet.values
        return x

    def solution(self, x: np.ndarray, residual: float, iterations: int = 0) -> Solution:
        nodal, border = self.parts(x)
        fields = np.zeros((self.space.size, COLUMNS))
        fields[:, : self.shape[1]] = nodal
        return Solution(fields, residual, iterations, border=border)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """The whole matrix times x, with 0 in the Dirichlet rows."""
        nodal, further = self.parts(x)
        image = self._matrix @ nodal.ravel()
        for vector, column in self.couplings:
            image -= self.space.dot(vector, nodal[:, 0]) * column
        if border := self.system.border:
            image += border.times_b(further).ravel()
            image = np.append(image, border.times_c(nodal) + border.times_d(further))
        image[self.fixed] = 0
        return image

    def residual(self, x: np.ndarray) -> np.ndarray:
        if not (self.couplings or x.any()):  # a coupling needs all the ranks
            return self._right_side.copy()
        return self._right_side - self.apply(x)

    def load(self, only_fused: bool = False) -> np.ndarray:
        """(nodes, fields): the right-hand side, or only its terms in M, S and the force."""
        system = self.system
        total = np.zeros(self.shape)
        for name, rows in system.equations.loads.items():
            if name == FORCE or not only_fused:
                total += np.outer(system.loads[name].factor * system.loads[name].vector, rows)
        known = [system.levels[level][:, field] for level, field in system.equations.known]
        for name, block in system.equations.right.items():
            if name in (MASS, STIFFNESS) or not only_fused:
                for row, column in np.argwhere(block).tolist():
                    total[:, row] += block[row, column] * (system.matrices[name] @ known[column])
        return total

    @cached_property
    def couplings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rank-one terms. For each (vector, column), the matrix takes x to −(vector·x₀) column."""
        couplings = []
        for name, rows in self.system.equations.loads.items():
            load = self.system.loads[name]
            if load.coupling:
                column = np.outer(load.coupling * load.vector, rows).ravel()
                column[self.fixed] = 0
                couplings.append((load.vector, column))
        return couplings

    @cached_property
    def blocks(self) -> sparse.bsr_matrix:
        """The nodes' sparse matrix, in which a Dirichlet unknown is coupled to nothing else."""
        if not (dirichlet := self.system.dirichlet):
            return self._matrix
        pattern = self.space.pattern
        field = dirichlet.field
        entries = self._matrix.data.copy()
        is_fixed = np.zeros(pattern.size, bool)
        is_fixed[dirichlet.nodes] = True
        own = pattern.diagonal_slots[dirichlet.nodes]
        pivots = entries[own, field, field]
        entries[is_fixed[pattern.rows()], field, :] = 0
        entries[is_fixed[pattern.columns], :, field] = 0
        entries[own, field, field] = pivots
        return self._as_matrix(entries)

    def with_border(self) -> sparse.spmatrix:
        """`blocks`, and any border around them."""
        if not self.system.border:
            return self.blocks
        B, C, D = self.system.border.matrices()
        is_free = np.ones(self._nodal_size)
        is_free[self.fixed] = 0
        free = sparse.diags(is_free)
        return sparse.bmat([[self.blocks, free @ B], [C @ free, D]], format="csr")

    @cached_property
    def _right_side(self) -> np.ndarray:
        b = self.load().ravel()
        b[self.fixed] = 0
        return np.append(b, self.system.border.right_side) if self.system.border else b

    def _as_matrix(self, entries: np.ndarray) -> sparse.bsr_matrix:
        return sparse.bsr_matrix((entries, *self.space.pattern.structure), shape=(self._nodal_size,) * 2)
