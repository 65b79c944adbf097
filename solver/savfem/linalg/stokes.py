"""An approximate inverse of the Stokes operator with friction α,

    A v + G p = f,    Gᵀ v = g,    A = η × stiffness + α × mass,    G = ⟨∇φⱼ, wᵢ⟩.

The bubbles are eliminated exactly. What is left is factorised if that is cheap. Otherwise the velocity gets
a V-cycle, and the pressure that of Cahouet and Chabard (Int. J. Numer. Methods Fluids 8, 1988).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from savfem.fem.flow import FlowSpace
from savfem.linalg.block_multigrid import BlockMultigrid, Transfer
from savfem.linalg.superlu import factorise


class StokesInverse:
    """Without `transfers` it is exact. p is free up to a constant."""

    def __init__(
        self,
        flow: FlowSpace,
        eta: float,
        alpha: float,
        transfers: Sequence[Transfer],
    ) -> None:
        space = flow.space
        scalar = eta * flow.stiffness + alpha * flow.mass
        gradient = flow.pressure_gradient
        self._dimension = flow.dimension
        self._inner = scalar.shape[0] - flow.bubbles
        whole = sparse.bmat(
            [[sparse.block_diag([scalar] * flow.dimension), gradient], [gradient.T, None]], format="csr"
        )
        is_bubble = np.zeros(flow.size, bool)
        is_bubble[: flow.velocities] = np.tile(np.arange(scalar.shape[0]) >= self._inner, flow.dimension)
        self._bubbles = np.flatnonzero(is_bubble)
        self._rest = np.flatnonzero(~is_bubble)
        self._pivots = whole.diagonal()[is_bubble]
        self._couplings = whole[self._bubbles][:, self._rest]
        left = whole[self._rest][:, self._rest]
        self._from_bubbles = self._couplings.T.tocsr()
        left -= self._from_bubbles @ sparse.diags(1 / self._pivots) @ self._couplings

        velocities = flow.dimension * self._inner
        of_bubbles = -left[velocities:, velocities:]  # their part of the pressure's Schur complement
        # The size of each equation's diagonal entry, or for the pressure that of the Schur complement.
        self.diagonal = np.append(whole.diagonal()[: flow.velocities], of_bubbles.diagonal())
        pins = np.zeros(space.size)
        pins[space.piece_bounds[:-1]] = 1
        self._factors = None
        if not transfers or not self._inner:
            left -= sparse.diags(np.append(np.zeros(velocities), pins * of_bubbles.diagonal()))
            # The matrix is quasi-definite, so it needs no pivoting, which would add fill.
            self._factors = factorise(
                left.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            return

        def cycle(matrix: sparse.spmatrix) -> BlockMultigrid:
            entries = np.asarray(matrix.tocsr()[space.pattern.rows(), space.pattern.columns]).reshape(
                -1, 1, 1
            )
            return BlockMultigrid(sparse.bsr_matrix((entries, *space.pattern.structure)), transfers)

        laplacian = space.pattern.matrix(space.stiffness)
        self._alpha = alpha
        self._nodes = flow.inner_nodes
        self._gradient = left[:velocities, velocities:]
        # The transfers are those of all the nodes, so the boundary's get rows of their own.
        embed = sparse.identity(space.size, format="csr")[:, self._nodes]
        on_walls = eta * laplacian.diagonal() + alpha * space.weights
        on_walls[self._nodes] = 0
        self._velocity = cycle(embed @ left[: self._inner, : self._inner] @ embed.T + sparse.diags(on_walls))
        self._viscous = cycle(of_bubbles + sparse.diags(space.weights / (2 * eta)))
        self._frictional = cycle(laplacian + sparse.diags(pins * laplacian.diagonal()))

    def __call__(self, b: np.ndarray) -> np.ndarray:
        x = np.empty_like(b)
        own = b[self._bubbles] / self._pivots
        rest = b[self._rest] - self._from_bubbles @ own
        x[self._rest] = rest = self._factors.solve(rest) if self._factors else self._roughly(rest)
        x[self._bubbles] = own - self._couplings @ rest / self._pivots
        return x

    def _roughly(self, b: np.ndarray) -> np.ndarray:
        f, g = np.split(b, [self._dimension * self._inner])
        p = -self._viscous(g)
        if self._alpha:
            p -= self._alpha * self._frictional(g)
        v = []
        at_nodes = np.zeros_like(g)
        for component in np.split(f - self._gradient @ p, self._dimension):
            at_nodes[self._nodes] = component
            v.append(self._velocity(at_nodes)[self._nodes])
        return np.concatenate([*v, p])
