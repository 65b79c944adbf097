"""The weak forms in scikit-fem: what the direct solver assembles, and what the kernels must equal."""

from typing import Any

import numpy as np
from skfem import BilinearForm, DiscreteField, Functional, LinearForm
from skfem.helpers import dot, grad

from savfem.fem.assembler import NonlinearTerms
from savfem.fem.mesh import Mesh
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space
from savfem.model.equations import Model

mass = BilinearForm(lambda u, v, w: u * v)
stiffness = BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
exchange = BilinearForm(lambda u, v, w: w.P * u * v)
force = LinearForm(lambda v, w: w.df * v)
energy = Functional(lambda w: w.f)


class Basis:
    """What scikit-fem's forms need of a basis. Its own has no surfaces and no cubic tetrahedra.

    Gradients are taken in an orthonormal frame of each cell.
    """

    def __init__(self, space: Space, with_gradients: bool = False) -> None:
        element, mesh = space.element, space.nodes.mesh
        cells = Mesh(mesh.points, mesh.cells[space.cell_order])
        self.barycentric, weights = quadrature(element.dimension, 4 * element.degree)
        self.X, self.dx = self.barycentric[:, 1:].T, np.outer(cells.measures(), weights)
        self.N, self.element_dofs = space.size, space.cells.T.astype(np.int32)
        self.Nbfun, self.nelems = self.element_dofs.shape
        self.values = element.values(self.barycentric)
        gradients: Any = [None] * self.Nbfun
        if with_gradients:
            jacobians = np.linalg.qr(cells.edges().transpose(0, 2, 1), mode="r")
            reference = element.gradients(self.barycentric)
            gradients = np.einsum("qia,cab->ibcq", reference, np.linalg.inv(jacobians))
        self.basis = [
            (DiscreteField(np.broadcast_to(value, self.dx.shape), gradient),)
            for value, gradient in zip(self.values.T, gradients, strict=True)
        ]

    def default_parameters(self) -> dict[str, Any]:
        return {}


class PlainAssembler:
    def __init__(self, space: Space, model: Model) -> None:
        self.space, self.model, self.basis = space, model, Basis(space)

    def __call__(self, fields: np.ndarray) -> NonlinearTerms:
        space, model, basis = self.space, self.model, self.basis
        u = np.einsum("ci,qi->cq", fields[space.cells, 0], basis.values)
        rate = model.exchange_rate(u, space.cell_order, basis.barycentric)
        return NonlinearTerms(
            float(energy.assemble(basis, f=model.f(u))),
            force.assemble(basis, df=model.df(u)),
            space.pattern.values_of(exchange.assemble(basis, P=rate)),
        )
