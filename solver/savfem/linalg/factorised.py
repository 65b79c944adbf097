"""The part of the system without Q, C_M ⊗ M + C_S ⊗ S, solved through factors that are computed once.

In the eigenvectors of C_M⁻¹C_S it falls apart into three scalar systems M + aS. Two of the a are
complex conjugates unless λ is large, and then one complex system stands for both.
"""

from itertools import combinations

import numpy as np

from savfem._kernels.substitution import change_basis
from savfem._kernels.threads import pool, split
from savfem.fem.space import Space
from savfem.linalg.factors import Factors
from savfem.linalg.recent import Recent
from savfem.linalg.system import padded

# The factors for other step sizes are kept within both limits.
SPARE_BYTES, SPARE_FACTORS = 400e6, 12
LEAST_GAP = 5e-3  # between two eigenvalues, relatively


class Factorised:
    def __init__(self, space: Space) -> None:
        self.space = space
        self._recent: Recent[tuple[np.ndarray, Factors, np.ndarray]] = Recent(1)

    def prepare(self, blocks: np.ndarray, exchange: np.ndarray) -> None:
        def build() -> tuple[np.ndarray, Factors, np.ndarray]:
            shifts, modes = _separate(blocks[0], blocks[1])
            matrices = (self.space.pattern.matrix(self.space.mass + a * self.space.stiffness) for a in shifts)
            return padded(np.linalg.inv(blocks[0] @ modes)), Factors(matrices), padded(modes)

        self._into_modes, self._factors, self._from_modes = self._recent.get(blocks[:2].tobytes(), build)
        self._recent.capacity = 1 + min(int(SPARE_BYTES / self._factors.entries.nbytes), SPARE_FACTORS)

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        spans = split(len(r), 2 * len(r))
        pool.run(change_basis, spans, self._into_modes, scale, r, z)
        self._factors.solve(z)
        pool.run(change_basis, spans, self._from_modes, 1.0, z, z)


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
