"""The part of the system without Q, C_M ⊗ M + C_S ⊗ S, solved through factors that are computed once.

In the eigenvectors of C_M⁻¹C_S it falls apart into three scalar systems M + aS. Two of the a are
complex conjugates unless λ is large, and then one complex system stands for both. One of the three is
nearly the nutrient's own equation, so that one takes the supply that varies in space, and the held nodes.
"""

from itertools import combinations
from typing import ClassVar

import numpy as np

from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.factors import Elimination, Factors
from savfem.linalg.fused import Blocks, padded
from savfem.linalg.recent import Recent
from savfem.linalg.system import PENALTY
from savfem.state import N

# The factors for other step sizes are kept within both limits.
SPARE_BYTES, SPARE_FACTORS = 400e6, 12
LEAST_GAP = 5e-3  # between two eigenvalues, relatively


class Factorised:
    is_costly: ClassVar[bool] = True

    def __init__(self, space: Space) -> None:
        self.space, self._plan = space, Elimination(space.pattern)
        self._recent: Recent[tuple[np.ndarray, Factors, np.ndarray]] = Recent(1)

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        """A mobility that varies has no place in M + aS."""
        return not any(matrix.is_stiffness for _, matrix in blocks.others)

    def prepare(self, blocks: Blocks) -> None:
        supplies = [(block.item(N, N), matrix) for block, matrix in blocks.others if matrix.is_constant]
        key = blocks.fused[:2].tobytes(), *supplies
        self._into_modes, self._factors, self._from_modes = self._recent.get(
            key, lambda: self._factorise(blocks, supplies)
        )
        self._recent.capacity = 1 + min(int(SPARE_BYTES / self._factors.nbytes), SPARE_FACTORS)

    def _factorise(
        self, blocks: Blocks, supplies: list[tuple[float, Matrix]]
    ) -> tuple[np.ndarray, Factors, np.ndarray]:
        space, (mass_block, stiffness_block, _) = self.space, blocks.fused
        shifts, modes = _separate(mass_block, stiffness_block)
        share_of_n = modes[N] * np.linalg.inv(modes)[:, N]
        nutrient = 1 if len(shifts) == 2 else share_of_n.argmax()

        def matrix_of(mode: int) -> np.ndarray:
            values = space.mass + shifts[mode] * space.stiffness
            if mode == nutrient:
                for factor, matrix in supplies:
                    values += factor / mass_block[N, N] * matrix.values
                if blocks.held and blocks.held.field == N:
                    values[space.pattern.diagonal_slots[blocks.held.nodes]] *= PENALTY
            return values

        factors = Factors(self._plan, [matrix_of(mode) for mode in range(len(shifts))], space.lumped_mass)
        return padded(np.linalg.inv(mass_block @ modes)), factors, padded(modes, np.float32)

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        self._factors.solve(self._into_modes, scale, r, self._from_modes, z)


def _separate(mass_block: np.ndarray, stiffness_block: np.ndarray) -> tuple[list[complex], np.ndarray]:
    """The a, and a real basis of eigenvectors. A double root has too few, so it is nudged apart."""
    for nudge in (0, 1e-3, -1e-3, 1e-2, -1e-2, 3e-2):
        nudged = stiffness_block * (1 + nudge * np.array([1, 0, -1]))
        shifts, vectors = np.linalg.eig(np.linalg.solve(mass_block, nudged))
        if all(abs(a - b) > LEAST_GAP * abs(a) for a, b in combinations(shifts, 2)):
            break
    if not shifts.imag.any():
        return list(shifts.real), vectors.real
    # A real vector is Re(c v) + s w, and the complex c takes two lanes.
    pair, single = shifts.imag.argmax(), np.abs(shifts.imag).argmin()
    modes = np.column_stack([vectors[:, pair].real, -vectors[:, pair].imag, vectors[:, single].real])
    return [shifts[pair], shifts[single].real], modes
