"""The part of the system without Q, C_M ⊗ M + C_S ⊗ S, solved through factors that are computed once.

In the eigenvectors of C_M⁻¹C_S it falls apart into three scalar systems M + aS. Where two of the a are
complex conjugates, one complex system stands for both. One field may have Dirichlet nodes, or further mass
matrices that stay the same. Those go to the scalar system that is nearest to that field's own equation.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np

from savfem.fem.pattern import Matrix, Pattern
from savfem.fem.space import Space
from savfem.linalg.factors import Dropping, Factors, Matrices
from savfem.linalg.fused import Blocks, padded
from savfem.linalg.orders import NO_NODES, Order, along_the_band, by_minimum_degree
from savfem.lru import LruCache

# The factors for other step sizes are kept within both limits.
SPARE_BYTES, SPARE_FACTORS = 400e6, 12
PENALTY = 1e8  # times the diagonal: how the factors fix a node
LEAST_GAP = 5e-3  # between two eigenvalues, relatively
# Up to this condition number, entries fade so fast that the band has fewer than any other order.
BAND_WINS = 200
# Beyond it, by dimension, the most nodes at which factors beat multigrid.
FACTORS_WIN = {1: 16_000_000, 2: 1_000_000, 3: 2_000}
# In 3D, entries are so many that it pays to drop more, and to iterate as often as multigrid would.
ROUGH = Dropping(1.3e-3, 1.3e-3, lumped=0.75)

Ordering = Callable[[Pattern, np.ndarray], Order]


class Factorised:
    """With the cheapest factors. `prepare` raises LinAlgError where multigrid would do better."""

    is_costly: ClassVar[bool] = True

    def __init__(self, space: Space, kept: np.ndarray = NO_NODES) -> None:
        self.space = space
        self._kept = kept
        self._recent: LruCache[tuple[np.ndarray, Factors, np.ndarray]] = LruCache(1)
        self._refused: object = None

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        """A mobility that varies has no place in M + aS."""
        return not any(matrix.is_stiffness for _, matrix in blocks.others)

    def prepare(self, blocks: Blocks) -> None:
        constant = [(block, matrix) for block, matrix in blocks.others if matrix.is_constant]
        field = blocks.dirichlet.field if blocks.dirichlet else _field_with(constant)
        masses = [(block.item(field, field), matrix) for block, matrix in constant]
        key = blocks.fused[:2].tobytes(), *masses
        if key == self._refused:
            raise np.linalg.LinAlgError("These factors were tried before.")
        try:
            prepared = self._recent.get(key, lambda: self._set_up(blocks, field, masses))
        except np.linalg.LinAlgError:
            self._refused = key
            raise
        self._into_modes, self._factors, self._from_modes = prepared

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        self._factors.solve(self._into_modes, scale, r, self._from_modes, z)

    def _set_up(
        self, blocks: Blocks, field: int, masses: list[tuple[float, Matrix]]
    ) -> tuple[np.ndarray, Factors, np.ndarray]:
        space = self.space
        (mass_block, stiffness_block, _) = blocks.fused
        shifts, modes = _separate(mass_block, stiffness_block)
        is_complex = len(shifts) == 2
        lane = 2 if is_complex else (modes[field] * np.linalg.inv(modes)[:, field]).argmax()
        mixture = np.array([_in_lanes([1] * len(shifts)), _in_lanes(shifts), np.eye(3)[lane]])
        own = self._beyond(blocks, field, masses, shift=mixture[1, lane])
        matrices = Matrices((space.mass, space.stiffness, own), mixture, is_complex)

        # Roughly, as the rows of S add up to 0. At degree 2, so do some rows of M.
        sums = np.maximum(np.abs(space.weights), space.lumped_mass)
        diagonal = space.pattern.diagonal_slots
        mass = space.mass[diagonal] / sums
        stiffness = space.stiffness[diagonal] / sums
        conditions = np.max([np.abs(mass + a * stiffness) for a in shifts], axis=0)
        mean = space.ranks.sum(conditions.sum()) / self._node_count
        worst = space.ranks.max(conditions.max(initial=1))
        factors = self._cheapest(matrices, mean, worst)
        self._recent.capacity = 1 + min(int(SPARE_BYTES / space.ranks.max(1 + factors.nbytes)), SPARE_FACTORS)
        return padded(np.linalg.inv(mass_block @ modes)), factors, padded(modes, np.float32)

    def _cheapest(self, matrices: Matrices, mean_condition: float, worst_condition: float) -> Factors:
        dimension = self.space.element.dimension
        dropping = Dropping.for_condition(worst_condition)
        is_small = self._node_count <= FACTORS_WIN[dimension] * self.space.ranks.size
        is_rough = dimension == 3 and not is_small
        # An adaptive solid lasts for too few steps of each size to pay for their factors.
        is_passing = is_rough and self.space.forest is not None
        if (mean_condition if is_rough else worst_condition) <= BAND_WINS and not is_passing:
            with suppress(np.linalg.LinAlgError):
                return self._factorise(along_the_band, matrices, ROUGH if is_rough else dropping)
        if not is_small:
            raise np.linalg.LinAlgError("The factors would have too many entries.")
        return self._factorise(by_minimum_degree, matrices, dropping)

    def _factorise(self, ordering: Ordering, matrices: Matrices, dropping: Dropping) -> Factors:
        orders = self.space.kept(_no_orders)
        if ordering not in orders:
            orders[ordering] = ordering(self.space.pattern, self._kept)
        return Factors(orders[ordering], matrices, dropping)

    def _beyond(
        self, blocks: Blocks, field: int, masses: list[tuple[float, Matrix]], shift: float
    ) -> np.ndarray:
        """What that field's matrix has beyond M + aS. That may be nothing."""
        space = self.space
        dirichlet = blocks.dirichlet
        if not (masses or dirichlet):
            return np.empty(0)
        values = np.zeros(space.pattern.entries)
        for factor, matrix in masses:
            values += factor / blocks.fused[0][field, field] * matrix.values
        if dirichlet:  # these nodes are cut loose, too: their dropped couplings must not go to any diagonal
            is_fixed = np.zeros(space.size, bool)
            is_fixed[dirichlet.nodes] = True
            slots = np.flatnonzero(is_fixed[space.pattern.rows()] | is_fixed[space.pattern.columns])
            values[slots] = -(space.mass[slots] + shift * space.stiffness[slots])
            values[space.pattern.diagonal_slots[dirichlet.nodes]] *= -PENALTY
        return values

    @cached_property
    def _node_count(self) -> int:
        return self.space.ranks.sum(self.space.size)


class FullyFactorised(Factorised):
    """In the order of minimum degree, whatever that costs."""

    def _cheapest(self, matrices: Matrices, mean_condition: float, worst_condition: float) -> Factors:
        return self._factorise(by_minimum_degree, matrices, Dropping.for_condition(worst_condition))


def _no_orders(space: Space) -> dict[Ordering, Order]:
    return {}


def _field_with(others: list[tuple[np.ndarray, Matrix]]) -> int:
    """The field in whose own equation these matrices weigh most."""
    weights = sum((np.abs(np.diag(block)) for block, _ in others), np.zeros(3))
    return int(weights.argmax())


def _in_lanes(numbers: Sequence[complex]) -> list[float]:
    """Three real numbers, or a complex and a real one."""
    first, *others = numbers
    return [first.real, *[first.imag] * (len(numbers) == 2), *(each.real for each in others)]


def _separate(mass_block: np.ndarray, stiffness_block: np.ndarray) -> tuple[list[complex], np.ndarray]:
    """The a, and a real basis of eigenvectors. A double root has too few, so it is nudged apart."""
    for nudge in (0, 1e-3, -1e-3, 1e-2, -1e-2, 3e-2):
        nudged = stiffness_block * (1 + nudge * np.array([1, 0, -1]))
        shifts, vectors = np.linalg.eig(np.linalg.solve(mass_block, nudged))
        is_decoupled = np.count_nonzero(vectors) == len(vectors)
        if is_decoupled or all(abs(a - b) > LEAST_GAP * abs(a) for a, b in combinations(shifts, 2)):
            break
    if not shifts.imag.any():
        return list(shifts.real), vectors.real
    # A real vector is Re(c v) + s w, and the complex c takes two lanes.
    pair = shifts.imag.argmax()
    single = np.abs(shifts.imag).argmin()
    modes = np.column_stack([vectors[:, pair].real, -vectors[:, pair].imag, vectors[:, single].real])
    return [shifts[pair], shifts[single].real], modes
