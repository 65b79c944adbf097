"""The weak forms in scikit-fem: what the direct solver assembles, and what the kernels must equal."""

from typing import Any

import numpy as np
from skfem import BilinearForm, DiscreteField, Functional, LinearForm
from skfem.helpers import dot, grad, mul

from savfem.fem.boundary import Boundary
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
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space

mass = BilinearForm(lambda u, v, w: w.weight * u * v)
stiffness = BilinearForm(lambda u, v, w: w.weight * dot(grad(u), grad(v)))
anisotropic = BilinearForm(lambda u, v, w: w.weight * dot(mul(w.tensor, grad(u)), grad(v)))
load = LinearForm(lambda v, w: w.source * v)
integral = Functional(lambda w: w.density)


class Basis:
    """What scikit-fem's forms need of a basis. Its own has no surfaces and no cubic tetrahedra.

    It lives on the cells of the space, or on a `boundary`. Gradients are taken in an orthonormal frame of
    each cell, the columns of its `frames`.
    """

    def __init__(
        self, space: Space, rule: int, boundary: Boundary | None = None, with_gradients: bool = False
    ) -> None:
        element = (boundary or space).element
        self.cells = (boundary or space).cells
        cells = Mesh(space.geometry()[0], self.cells[:, : element.dimension + 1])
        self.barycentric, weights = quadrature(element.dimension, rule)
        self.X = self.barycentric[:, 1:].T
        self.dx = np.outer(cells.measures(), weights)
        self.N, self.element_dofs = space.size, self.cells.T.astype(np.int32)
        self.Nbfun, self.nelems = self.element_dofs.shape
        self.values = element.values(self.barycentric)
        gradients: Any = [None] * self.Nbfun
        if with_gradients:
            self.frames, jacobians = np.linalg.qr(cells.edges().transpose(0, 2, 1))
            reference = element.gradients(self.barycentric)
            gradients = np.einsum("qia,cab->ibcq", reference, np.linalg.inv(jacobians))
        self.basis = [
            (DiscreteField(np.broadcast_to(value, self.dx.shape), gradient),)
            for value, gradient in zip(self.values.T, gradients, strict=True)
        ]

    def default_parameters(self) -> dict[str, Any]:
        return {}

    def sample(self, values: np.ndarray) -> np.ndarray:
        """(cells, points): the interpolant of values at the nodes, or at the nodes of each cell."""
        return np.einsum("ci,qi->cq", values[self.cells] if values.ndim == 1 else values, self.values)

    def weight(self, values: Weight) -> np.ndarray:
        if isinstance(values, np.ndarray):
            return np.maximum(self.sample(values), 0)
        return np.full(self.dx.shape, values, float)


class PlainForms:
    """See `Forms`."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.basis = Basis(space, mass_rule(space.element.degree))

    def mass(self, weight: Weight = 1.0, of_u: OfU = OfU.ONE, fields: np.ndarray | None = None) -> np.ndarray:
        w = self.basis.weight(weight)
        if of_u != OfU.ONE and fields is not None:
            u = self.basis.sample(fields[:, 0])
            w *= u > 0 if of_u == OfU.STEP else np.maximum(u, 0)
        return self.space.pattern.values_of(mass.assemble(self.basis, weight=w))

    def stiffness(self, weight: Weight = 1.0, tensors: np.ndarray | None = None) -> np.ndarray:
        basis = Basis(self.space, stiffness_rule(self.space.element.degree), with_gradients=True)
        if tensors is None:
            return self.space.pattern.values_of(stiffness.assemble(basis, weight=basis.weight(weight)))
        tangential = np.einsum("cia,cij,cjb->abc", basis.frames, tensors, basis.frames)
        matrix = anisotropic.assemble(basis, weight=basis.weight(weight), tensor=tangential[..., None])
        return self.space.pattern.values_of(matrix)

    def boundary_mass(self, boundary: Boundary, weight: Weight = 1.0) -> np.ndarray:
        basis = Basis(self.space, mass_rule(self.space.element.degree), boundary)
        return self.space.pattern.values_of(mass.assemble(basis, weight=basis.weight(weight)))

    def load(self, source: np.ndarray) -> np.ndarray:
        return load.assemble(self.basis, source=self.basis.sample(source))

    def nonlinear(self, f: Density, rate: Rate, fields: np.ndarray) -> Nonlinear:
        basis = self.basis
        u = basis.sample(fields[:, 0])
        if isinstance(rate, np.ndarray):
            rate = at_vertices(self.space, rate)
        exchange = mass.assemble(basis, weight=rate_at(rate, u, slice(None), basis.barycentric))
        force = load.assemble(basis, source=f.derivative(u))
        return Nonlinear(self.energy(f, fields), force, self.space.pattern.values_of(exchange))

    def energy(self, f: Density, fields: np.ndarray) -> float:
        return float(integral.assemble(self.basis, density=f(self.basis.sample(fields[:, 0]))))
