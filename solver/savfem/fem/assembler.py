"""The terms that depend on u, from the compiled kernel."""

from typing import NamedTuple, Protocol

import numpy as np

from savfem._kernels.assembly import assemble_nonlinear
from savfem.fem.pattern import run_on_bands
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space
from savfem.model.equations import Model

_SAMPLES_AT_ONCE = 1 << 16


class NonlinearTerms(NamedTuple):
    """A rank's share of each."""

    energy: float  # E₁ = ∫ f(u)
    force: np.ndarray  # ⟨f′(u), φᵢ⟩
    exchange: np.ndarray  # Q = ⟨P(u) φⱼ, φᵢ⟩, as values on the space's pattern


class Assembler(Protocol):
    def __call__(self, fields: np.ndarray) -> NonlinearTerms:
        """The terms for u = fields[:, 0]. The next call may overwrite their arrays."""


class CompiledAssembler:
    def __init__(self, space: Space, model: Model) -> None:
        self.space, self.model = space, model
        self.points, weights = quadrature(space.element.dimension, 4 * space.element.degree)
        self.basis = space.element.values(self.points)
        i, j = space.pairs.T
        test = weights * self.basis.T
        tables = weights, self.points, self.basis, test, test[i] * self.basis.T[j]

        p0, rate, vertex_rates = model.proliferation, model.delta, np.empty((0, 0))
        if isinstance(p0, np.ndarray):
            vertex_rates = np.ascontiguousarray(p0[space.cell_order], dtype=float)
        elif not callable(p0):
            rate *= p0
        self._force, self._exchange = np.empty(space.size), np.empty(space.pattern.entries)
        self._standard = model.potential is None and not callable(p0)
        self._constants = (
            *(space.cells, space.slots, space.measures, tuple(map(np.ascontiguousarray, tables))),
            *(model.quartic, float(rate), vertex_rates),
        )

    def __call__(self, fields: np.ndarray) -> NonlinearTerms:
        space, force, exchange = self.space, self._force, self._exchange
        force.fill(0)
        exchange.fill(0)
        if self._standard:
            arguments = *self._constants, np.empty((0, 0, 0)), fields, force, exchange
            energies = run_on_bands(assemble_nonlinear, space.cell_bands, *arguments)
        else:
            energies, count = [], _SAMPLES_AT_ONCE // len(self.points)
            for first in range(0, len(space.cells), count):
                last = min(first + count, len(space.cells))
                sampled = self._sample(fields, slice(first, last))
                energies.append(
                    assemble_nonlinear(first, last, *self._constants, sampled, fields, force, exchange)
                )
        space.mirror(exchange)
        return NonlinearTerms(sum(energies), force, exchange)

    def _sample(self, fields: np.ndarray, cells: slice) -> np.ndarray:
        """The user's own functions are Python, and so are evaluated outside the kernel."""
        model, u = self.model, np.einsum("ci,qi->cq", fields[self.space.cells[cells], 0], self.basis)
        rate = model.exchange_rate(u, self.space.cell_order[cells], self.points)
        return np.array([model.f(u), model.df(u), rate], order="C")
