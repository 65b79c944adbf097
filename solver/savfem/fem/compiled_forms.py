"""The forms of `plain_forms`, from compiled kernels."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from savfem._kernels.assembly import assemble_nonlinear, assemble_weighted, cell_metrics, integrate_quartic
from savfem._kernels.threads import pool, spans_of, split
from savfem.fem.boundary import Boundary
from savfem.fem.element import Lagrange
from savfem.fem.forms import (
    Density,
    Nonlinear,
    OfU,
    Rate,
    Weight,
    at_vertices,
    mass_rule,
    rate_at,
    stiffness_rule,
)
from savfem.fem.mesh import Mesh
from savfem.fem.pattern import Matrix, run_on_bands
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space

_SAMPLES_AT_ONCE = 1 << 16
_NO_VECTOR, _NO_TABLE, _NO_SAMPLES = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))


class CompiledForms:
    """See `Forms`."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._tables = _mass_tables(space.element)
        self._force = np.empty(space.size)
        self._exchange = np.empty(space.pattern.entries)
        self._rate = self._vertex_rates = _NO_TABLE  # the last array of rates, as given and at the vertices
        self._tensors = self._tensor_metrics = _NO_TABLE  # likewise the last tensors

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        space = self.space
        (_, _, basis, _, pairs) = self._tables
        if not isinstance(weight, np.ndarray) and of_u == OfU.ONE:
            return space.mass if weight == 1 else weight * space.mass
        return self._weighted(space, space.measures[:, None], basis, pairs, weight, of_u, fields)

    def stiffness(self, weight: Weight = 1.0, tensors: np.ndarray | None = None) -> np.ndarray:
        if tensors is not None:
            if tensors is not self._tensors:
                self._tensor_metrics = _tensor_metrics(self.space, tensors)
                self._tensors = tensors
            tables = _stiffness_tables(self.space.element)
            return self._weighted(self.space, self._tensor_metrics, *tables, weight)
        if not isinstance(weight, np.ndarray):
            return self.space.stiffness if weight == 1 else weight * self.space.stiffness
        return self._weighted(
            self.space, self.space.kept(_metrics), *_stiffness_tables(self.space.element), weight
        )

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        _, _, basis, _, pairs = _mass_tables(boundary.element)
        return self._weighted(boundary, boundary.measures[:, None], basis, pairs, weight)

    def load(self, source: np.ndarray) -> np.ndarray:
        space = self.space
        (_, _, basis, test, _) = self._tables
        if source.ndim == 1:
            return Matrix(space.pattern, space.mass) @ source
        shares = np.einsum("cj,ij->ci", source, test @ basis) * space.measures[:, None]
        return np.bincount(space.cells.ravel(), shares.ravel(), space.size).astype(float)

    def nonlinear(self, f: Density, rate: Rate, fields: np.ndarray) -> Nonlinear:
        force = self._force
        exchange = self._exchange
        if isinstance(rate, np.ndarray):
            if rate is not self._rate:
                self._vertex_rates = at_vertices(self.space, rate)
                self._rate = rate
            rate = self._vertex_rates
        self.space.clear(exchange, force)
        energy = self._nonlinear(f, rate, fields, force, exchange)
        return Nonlinear(energy, force, self.space.mirrored(exchange))

    def energy(self, f: Density, fields: np.ndarray) -> float:
        space = self.space
        (weights, _, basis, _, _) = self._tables
        if f.coefficients:
            arguments = space.cells, space.measures, weights, basis, f.coefficients, fields
            return pool.run(integrate_quartic, split(len(space.cells), space.cells.size), *arguments)
        return sum(
            float(np.einsum("c,q,cq->", space.measures[cells], weights, f(u)))
            for cells, u in self._samples(fields)
        )

    def _nonlinear(self, f: Density, rate: Rate, fields: np.ndarray, *results: np.ndarray) -> float:
        space = self.space
        mesh = space.cells, space.slots, space.measures, self._tables
        if f.coefficients and not callable(rate):
            rates = (1.0, rate) if isinstance(rate, np.ndarray) else (float(rate), _NO_TABLE)
            arguments = *mesh, f.coefficients, *rates, _NO_SAMPLES, fields, *results
            return run_on_bands(assemble_nonlinear, space.cell_bands, *arguments)

        energy = 0.0
        points = self._tables[1]
        for cells, u in self._samples(fields):
            sampled = np.array([f(u), f.derivative(u), rate_at(rate, u, cells, points)], order="C")
            arguments = *mesh, (0.0, 0.0, 0.0), 0.0, _NO_TABLE, sampled, fields, *results
            energy += pool.run(assemble_nonlinear, spans_of([(cells.start, cells.stop)]), *arguments)
        return energy

    def _samples(self, fields: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Some cells at a time, with u at their quadrature points. The user's own functions are Python."""
        space = self.space
        basis = self._tables[2]
        count = _SAMPLES_AT_ONCE // len(basis)
        for first in range(0, len(space.cells), count):
            cells = slice(first, min(first + count, len(space.cells)))
            yield cells, np.einsum("ci,qi->cq", fields[space.cells[cells], 0], basis)

    def _weighted(
        self,
        region: Space | Boundary,
        geometry: np.ndarray,
        basis: np.ndarray,
        table: np.ndarray,
        weight: Weight,
        of_u: OfU = OfU.ONE,
        fields: np.ndarray | None = None,
    ) -> np.ndarray:
        if not isinstance(weight, np.ndarray):
            table = weight * table
            weight = _NO_VECTOR
        weight = np.require(weight, float, ["C", "W"])
        given = (weight, _NO_TABLE) if weight.ndim == 1 else (_NO_VECTOR, weight)
        u = _NO_TABLE if fields is None else fields
        values = np.empty(self.space.pattern.entries)
        self.space.clear(values, _NO_VECTOR)
        arguments = region.cells, region.slots, geometry, basis, table, *given, int(of_u), u, values
        run_on_bands(assemble_weighted, region.cell_bands, *arguments)
        return self.space.mirrored(values)


def _metrics(space: Space) -> np.ndarray:
    d = space.element.dimension
    metrics = np.empty((len(space.cells), d * (d + 1) // 2))
    pool.run(cell_metrics, space.cell_bands, *space.geometry(), metrics)
    return metrics


def _tensor_metrics(space: Space, tensors: np.ndarray) -> np.ndarray:
    """The upper triangle of |K| J⁺ D J⁺ᵀ in each cell K, whose edges are the columns of J."""
    q, r = np.linalg.qr(Mesh(*space.geometry()).edges().transpose(0, 2, 1))
    inverses = np.linalg.solve(r, q.transpose(0, 2, 1))
    metrics = inverses @ tensors @ inverses.transpose(0, 2, 1)
    (a, b) = np.triu_indices(space.element.dimension)
    return np.ascontiguousarray(space.measures[:, None] * metrics[:, a, b])


@cache
def _mass_tables(element: Lagrange) -> tuple[np.ndarray, ...]:
    """The quadrature's weights w and points, and at those points φᵢ, w φᵢ and w φᵢ φⱼ."""
    points, weights = quadrature(element.dimension, mass_rule(element.degree))
    basis = element.values(points)
    (i, j) = element.pairs
    test = weights * basis.T
    return tuple(map(np.ascontiguousarray, (weights, points, basis, test, test[i] * basis.T[j])))


@cache
def _stiffness_tables(element: Lagrange) -> tuple[np.ndarray, np.ndarray]:
    """At the quadrature's points φᵢ, and w ∂ₐφᵢ ∂_bφⱼ for each entry a ≤ b of the symmetric metric."""
    points, weights = quadrature(element.dimension, stiffness_rule(element.degree))
    gradients = element.gradients(points)
    (i, j) = element.pairs
    (a, b) = np.triu_indices(element.dimension)
    products = np.einsum("q,qpa,qpb->pqab", weights, gradients[:, i], gradients[:, j])
    table = products[..., a, b] + (a != b) * products[..., b, a]
    return np.ascontiguousarray(element.values(points)), np.ascontiguousarray(table.reshape(len(i), -1))
