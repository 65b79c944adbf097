"""Each compiled kernel against a plain statement of the same thing."""

import math
from itertools import product

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from scipy import sparse
from skfem.models import poisson
from small_problems import jittered, method_of, scheme_on

from savfem._kernels import fitting, level, operator, smoother, vectors
from savfem._kernels.threads import pool, spans_of
from savfem.fem.boundary import Boundary
from savfem.fem.compiled_forms import CompiledForms
from savfem.fem.forms import OfU
from savfem.fem.mesh import Mesh, box
from savfem.fem.nodes import number_nodes
from savfem.fem.pattern import Matrix
from savfem.fem.plain_forms import PlainForms
from savfem.fem.quadrature import quadrature
from savfem.fem.space import Space
from savfem.linalg.fused import Blocks, Layout, padded
from savfem.linalg.multigrid import OVERSHOOT, Multigrid
from savfem.modelling.potentials import Quartic

U, N = 0, 2
SHAPES = list(product([(1, 7), (2, 4), (3, 2)], [1, 2, 3]))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def matrices_of(space):
    return space.pattern.matrix(space.mass), space.pattern.matrix(space.stiffness)


def block_matrix(blocks, *matrices):
    return sum(sparse.kron(matrix, block, "csr") for block, matrix in zip(blocks, matrices, strict=False))


def rows(rng, *shape, dtype=float):
    """Random nodal vectors, whose fourth column is padding."""
    return (rng.normal(size=(*shape, 4)) * (1, 1, 1, 0)).astype(dtype)


@pytest.mark.parametrize(("dimension", "degree"), list(product([1, 2, 3], [4, 8, 12])))
def test_quadrature_is_exact_and_positive(dimension, degree):
    points, weights = quadrature(dimension, degree)
    assert weights.min() > 0
    for powers in product(range(degree + 1), repeat=dimension):
        if sum(powers) <= degree:
            exact = math.prod(map(math.factorial, (dimension, *powers))) / math.factorial(
                dimension + sum(powers)
            )
            assert weights @ np.prod(points[:, 1:] ** powers, axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "element", "degree"),
    [
        (skfem.MeshLine, skfem.ElementLineP2, 2),
        (skfem.MeshTri, skfem.ElementTriP1, 1),
        (skfem.MeshTri, skfem.ElementTriP3, 3),
        (skfem.MeshTet, skfem.ElementTetP2, 2),
    ],
)
def test_mass_and_stiffness_equal_those_on_scikit_fems_own_basis(kind, element, degree):
    dimension = element().dim
    mesh = jittered(dimension, 3)
    space = Space(number_nodes(mesh, degree))
    theirs = kind(mesh.points[:, :dimension].T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(theirs, element(), intorder=2 * degree + 1)
    ours = space.nodes.points()[space.order, :dimension]
    same = np.linalg.norm(ours[:, None] - basis.doflocs.T, axis=2).argmin(axis=1)
    for matrix, form in zip(matrices_of(space), (poisson.mass, poisson.laplace), strict=True):
        assert_allclose(matrix.toarray(), form.assemble(basis)[same][:, same].toarray(), atol=1e-11)


@pytest.mark.parametrize(("shape", "degree"), SHAPES)
@pytest.mark.parametrize("given", ["as a number", "at the nodes", "in the cells"])
def test_weighted_forms_on_curves_surfaces_and_solids(shape, degree, given, rng):
    space = Space(number_nodes(jittered(*shape, bent=True), degree))
    boundary, fields = Boundary(space), rows(rng, space.size)
    weight, on_boundary = (
        2.5
        if "number" in given
        else rng.normal(1, size=space.size if "nodes" in given else region.cells.shape)
        for region in (space, boundary)
    )
    ours, theirs = (
        [
            *(forms.mass(weight, of_u, fields) for of_u in OfU),
            forms.stiffness(weight),
            forms.boundary_mass(boundary, on_boundary),
            forms.load(fields[:, N] if "number" in given else weight),
        ]
        for forms in (CompiledForms(space), PlainForms(space))
    )
    for compiled, plain in zip(ours, theirs, strict=True):
        assert_allclose(compiled, plain, atol=1e-11)


def test_forms_at_a_node_with_more_neighbours_than_a_byte_counts(rng):
    """Every two of 300 points on a circle are joined, so every order has long rows."""
    angles = np.linspace(0, 6, 300)
    points = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    space = Space(number_nodes(Mesh(points, np.column_stack(np.triu_indices(300, 1))), 1))
    assert space.slots[1].max() > 255
    weight = rng.uniform(size=space.size)
    assert_allclose(CompiledForms(space).mass(weight), PlainForms(space).mass(weight), atol=1e-11)


@pytest.mark.parametrize(("shape", "degree"), SHAPES)
def test_the_boundary_and_the_tumours_volume_of_a_box(shape, degree):
    """The cut at u = ½ is a plane that meets the cells anywhere. It halves the box, by symmetry."""
    dimension = shape[0]
    space = Space(number_nodes(box(dimension, 1.0, 3), degree), length_scale=3.0)
    assert Boundary(space).measures.sum() == pytest.approx(dimension * 2**dimension)
    points, fields = space.geometry()[0], np.zeros((space.size, 4))
    fields[:, U] = 0.5 + points @ (1, 0.37, -0.61)
    assert space.measure_above(fields, 0.5) == pytest.approx(6**dimension / 2)
    fields[:, U] = 0.5 + points[:, :dimension].sum(axis=1) - (dimension - 0.9)  # a corner with edges of 0.9
    assert space.measure_above(fields, 0.5) == pytest.approx(2.7**dimension / math.factorial(dimension))


@pytest.mark.parametrize("proliferation", ["number", "array", "function"])
@pytest.mark.parametrize(("shape", "degree"), SHAPES)
def test_nonlinear_terms(shape, degree, proliferation, rng):
    mesh = jittered(*shape, bent=True)
    rate = {"number": 3.0, "array": rng.uniform(size=mesh.cells.shape), "function": np.exp}[proliferation]
    space = Space(number_nodes(mesh, degree))
    fields = rows(rng, space.size)
    f, compiled = Quartic(kappa=0.3).minus_quadratic(0.6), CompiledForms(space)
    plain = PlainForms(space).nonlinear(f, rate, fields)
    assert compiled.energy(f, fields) == pytest.approx(plain.energy)
    for ours, theirs in zip(compiled.nonlinear(f, rate, fields), plain, strict=True):
        assert_allclose(ours, theirs, atol=1e-12 * np.abs(theirs).max())


def test_defect_residual_and_inner_products(rng):
    space = Space(number_nodes(jittered(2, 20), 1))
    size, exchange = space.size, rng.normal(size=space.pattern.entries)
    arrays = space.pattern.starts, space.pattern.columns, space.mass, space.stiffness, exchange
    m, s, q = map(space.pattern.matrix, arrays[2:])
    (left, right), (x, y) = rng.normal(size=(2, 3, 3, 3)), rng.normal(size=(2, size, 4))
    (force, weights), out = rng.uniform(size=(2, size)), np.empty((size, 4))

    into = rows(rng, 1)

    def image(blocks, x, multiple, q=q):
        product = (block_matrix(blocks, m, s, q) @ x[:, :3].ravel()).reshape(-1, 3)
        return np.pad(product, ((0, 0), (0, 1))) + multiple * np.outer(force, into)

    load = rows(rng, size)
    squares = operator.defect(0, size, arrays, padded(left), x, 3.0, load, force, into, 0.7, weights, out)
    assert_allclose(out, 3 * load - image(left, x, 0.7), atol=1e-12)
    assert squares == pytest.approx(weights @ (out**2).sum(axis=1))

    sides = np.hstack([padded(left), padded(right)]), x, y
    squares = operator.residual(0, size, arrays, *sides, force, into, (0.7, -0.2), weights, out)
    residual, without_q = image(right, y, -0.2) - image(left, x, 0.7), image(right, y, -0.2, 0 * q)
    assert_allclose(out, residual, atol=1e-12)
    assert_allclose(squares, [weights @ v**2 for v in (residual, without_q)])

    expected = np.vstack([*(x.T @ (matrix @ x) for matrix in (m, s, q)), (m @ x).sum(0)])
    assert_allclose(operator.inner_products(0, size, arrays, x), expected, rtol=1e-11)


def test_products_with_single_precision_vectors_are_taken_in_double(rng):
    space = Space(number_nodes(jittered(2, 8), 1))
    arrays = space.pattern.starts, space.pattern.columns, space.mass, space.stiffness, space.mass
    single, blocks, results = rows(rng, space.size, dtype=np.float32), rows(rng, 9), []
    for x in (single, single.astype(float)):
        out = np.zeros((space.size, 4))
        operator.defect(
            0, space.size, arrays, blocks, x, 0.0, out, space.weights, np.eye(1, 4), 1.0, space.weights, out
        )
        results.append([*out.ravel(), space.product(space.weights, x, 0)])
    assert_allclose(*results, rtol=1e-13)


@pytest.mark.parametrize("field", [U, N])
def test_completing_a_level_where_parts_cut_across_pieces(field, rng):
    bounds, spans = np.array([0, 5, 600, 610, 900]), spans_of([(0, 3), (3, 605), (605, 610), (610, 900)])
    weights, (new, old) = rng.uniform(size=900), rng.normal(size=(2, 900, 4))
    piece = np.repeat(range(4), np.diff(bounds))
    gains, measures = (
        pool.run(level.mass_gains, spans, bounds, weights, np.array([[1.0, 0, 1, 0]]), new, old),
        np.bincount(piece, weights),
    )
    assert_allclose(gains, np.bincount(piece, weights * (new - old)[:, [U, N]].sum(axis=1)))

    expected = new.copy()
    expected[:, field] -= (gains / measures)[piece]
    expected[:, 3] = expected[:, N] / 0.4 - 1.5 * old[:, U]
    pool.run(level.subtract_constants, spans, bounds, gains / measures, field, new)
    pool.run(level.define_column, spans, np.array([[0, 0, 1 / 0.4, 0], [-1.5, 0, 0, 0]]), old, 3, new)
    assert_allclose(new, expected, atol=1e-14)


def test_fitting_the_levels(rng):
    levels = rows(rng, 6, 700)

    def differences(levels):
        return np.array([(-1) ** k * np.diff(levels, k, axis=0)[0] for k in range(1, 5)])

    sampled = np.array([levels[0] - levels[1], *differences(levels[1:])])[:, ::3].reshape(5, -1)
    products = fitting.difference_products(tuple(levels), 3)
    assert_allclose(products, sampled @ sampled.T)
    coefficients = np.linalg.lstsq(sampled[1:].T, sampled[0], rcond=None)[0]
    expected = levels[0] + np.tensordot(coefficients, differences(levels), 1)
    assert_allclose(np.tensordot(fitting.fit_levels(products), levels[:5], 1), expected, atol=1e-9)


@pytest.mark.parametrize("size", [0.0, 1e200], ids=["at rest", "overflowing"])
def test_where_there_is_no_fit_the_guess_is_the_last_level(size, rng):
    products = fitting.difference_products(tuple(size * rows(rng, 6, 50)), 1)
    assert fitting.fit_levels(products).tolist() == [1]


def test_vector_passes(rng):
    size = 700
    basis, w, weights, factors = (
        rows(rng, 6, size),
        rows(rng, size),
        rng.uniform(size=size),
        rng.normal(size=6),
    )
    assert_allclose(vectors.project(0, size, basis, w, weights), np.einsum("knf,nf,n->k", basis, w, weights))
    assert vectors.column_product(0, size, weights, w, 2) == pytest.approx(weights @ w[:, 2])

    combination, out = np.tensordot(factors, basis, 1), w.copy()
    squared_norm = vectors.combine(0, size, basis, factors, out, weights)
    assert_allclose(out, combination + w)
    assert squared_norm == pytest.approx(weights @ (out**2).sum(axis=1))
    vectors.extrapolate(0, size, tuple(basis), factors, out)
    assert_allclose(out, combination)

    single = np.empty((size, 4), np.float32)
    vectors.rescale(0, size, w, 3.0, single)
    assert np.array_equal(single, (3 * w).astype(np.float32))
    order, columns = rng.permutation(size), np.empty((4, size))
    vectors.gather_columns(0, size, w, order, tuple(columns))
    assert np.array_equal(columns.T, w[order])

    d, e = basis[0] - basis[1], basis[1] - basis[2]
    expected = [weights @ products for products in (basis[0] ** 2, d * d, d * e, e * e)]
    assert_allclose(vectors.change_products(0, size, weights, *basis[:3]), expected)


def test_rows_and_their_sums(rng):
    pattern = Space(number_nodes(jittered(2, 6), 2)).pattern
    matrix, x, chosen = (
        Matrix(pattern, rng.normal(size=pattern.entries)),
        rng.normal(size=pattern.size),
        [9, 0, 40],
    )
    dense = matrix.to_scipy().toarray()
    assert_allclose(
        [matrix @ x, matrix.row_sums, matrix.diagonal], [dense @ x, dense.sum(1), dense.diagonal()]
    )
    fields = rows(rng, pattern.size)
    assert_allclose(matrix.product_in_rows(np.array(chosen), fields, N), (dense @ fields)[chosen, N])


class TestSmoother:
    @pytest.fixture(autouse=True, params=[False, True], ids=["the paper's", "mobility and death"])
    def level_with_slivers(self, rng, request):
        mesh = jittered(3, 4)
        scheme = scheme_on(Mesh(mesh.points * (1, 1, 0.1), mesh.cells))
        space = scheme.space
        self.multigrid, self.size, pattern = Multigrid(space), space.size, space.pattern
        self.level, (mass, stiffness) = self.multigrid.levels[0], matrices_of(space)
        fused = Layout(method_of(scheme).compiled(frozenset(), 1e-3, 0.0).equations).left
        self.mobility = Matrix(pattern, CompiledForms(space).stiffness(rng.uniform(size=self.size)), True)
        exchange, death = (
            Matrix(pattern, rng.uniform(0, 500, pattern.entries) * space.mass) for _ in range(2)
        )
        of_mobility, of_death = np.diag([1e-3, 0], 1), np.diag([1e-3, 0, 0])
        others = [(of_mobility, self.mobility), (of_death, death)] if request.param else []
        self.plain = Blocks(fused, Matrix(pattern, 0 * space.mass), others[:1], None)
        self.blocks = Blocks(fused, exchange, others, None)

        def like_mass(matrix):
            return sparse.diags(matrix.diagonal / mass.diagonal()) @ mass

        matrices = [mass, stiffness, like_mass(exchange), self.mobility.to_scipy(), like_mass(death)]
        blocks = [*fused, *(block for block, _ in others)]
        self.matrix = block_matrix(blocks, *matrices).tocsr()
        self.constant = block_matrix([*fused[:2], 0 * fused[2], *blocks[3:4]], *matrices).tocsr()
        self.level.b[:] = rows(rng, self.size)
        self.b, self.x = self.level.b[:, :3].ravel(), rows(rng, self.size, dtype=np.float32)

    def relaxed(self, matrix, x, groups):
        x = x[:, :3].astype(float).ravel()
        for nodes in groups:
            k = (3 * np.reshape(nodes, (-1, 1)).astype(int) + np.arange(3)).ravel()
            x[k] += np.linalg.solve(matrix[k][:, k].toarray(), self.b[k] - matrix[k] @ x)
        return x

    def assert_close(self, ours, theirs):
        assert_allclose(ours[:, :3].ravel(), theirs, atol=2e-5 * np.abs(theirs).max())

    def test_sweep(self):
        self.multigrid.prepare(self.blocks)
        expected = self.relaxed(self.matrix, self.x, self.level.turns)
        self.level.sweep(self.level.others, self.multigrid._blocks, self.x)
        self.assert_close(self.x, expected)

    def test_sweep_from_zero_and_its_residual(self):
        self.multigrid.prepare(self.blocks)
        level, blocks, residual = self.level, self.multigrid._blocks, np.empty_like(self.x)
        expected = self.relaxed(self.matrix, 0 * self.x, level.turns)
        level.sweep(level.earlier, blocks, self.x)
        self.assert_close(self.x, expected)
        smoother.residual(0, self.size, level.turns, level.later, blocks, self.x, residual)
        self.assert_close(residual, self.b - self.matrix @ expected)

    def test_galerkin_product(self):
        link, coarse = self.multigrid.links[0], self.multigrid.levels[1].pattern
        expected = link.restrict.matrix @ self.mobility.to_scipy() @ link.prolong.matrix / OVERSHOOT
        ours = link.galerkin(self.mobility, coarse).to_scipy()
        assert_allclose(ours.toarray(), expected.toarray(), atol=1e-12)

    def test_patches(self):
        self.multigrid.prepare(self.plain)
        level, slivers = self.level, self.multigrid.slivers
        assert len(slivers.nodes) > 5
        expected = self.relaxed(self.constant, self.x, slivers.nodes)
        patches = np.argsort(level.turns).astype(np.uint32)[slivers.nodes]
        arguments = (
            level.turns,
            level.others,
            self.multigrid._blocks,
            level.inverses,
            level.b,
            self.x,
        )
        smoother.relax_patches(
            0, len(patches), patches, self.multigrid._boosts, self.multigrid._separate, *arguments
        )
        self.assert_close(self.x, expected)

    def test_transfer(self):
        restrict = self.multigrid.links[0].restrict
        matrix, arrays = restrict.matrix, restrict.arrays
        out = np.ones((matrix.shape[0], 4), np.float32)
        smoother.transfer(0, len(out), arrays, self.x, True, out)
        self.assert_close(out, (1 + matrix @ self.x[:, :3]).ravel())
