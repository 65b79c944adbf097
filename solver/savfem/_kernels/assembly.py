"""Integrals over cells.

A symmetric matrix is assembled into its upper triangle: `pairs` lists the local (i, j) with i ≤ j,
and `slots[cell, pair]` is that entry's place among that triangle's values.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel
from savfem._kernels.lanes import BATCH, batch, batch_of, is_positive, positive_part, short_loop, store

ONE, STEP, RAMP = range(3)  # a weight's factor in u: 1; 1 where u > 0; or max(u, 0)


@kernel
def find_slots(
    first: int, last: int, cells: ndarray, pairs: ndarray, starts: ndarray, columns: ndarray, slots: ndarray
) -> None:
    for cell in range(first, last):
        for pair in range(len(pairs)):
            a, b = cells[cell, pairs[pair, 0]], cells[cell, pairs[pair, 1]]
            i, j = (a, b) if a < b else (b, a)
            slot = np.int64(starts[i + 1]) - 1
            while columns[slot] != j:
                slot -= 1
            slots[cell, pair] = slot


@inlined
def _metric(
    points: ndarray, vertices: ndarray, cell: int, q: ndarray, inverse: ndarray, metric: ndarray
) -> float:
    """Fill in the Gram matrix of the gradients of a cell's coordinates, and return the cell's measure.

    With the cell's edges E = QR, that matrix is R⁻¹R⁻ᵀ. `q` and `inverse` are work space.
    """
    d, measure = vertices.shape[1] - 1, 1.0
    for a in range(d):
        # Gram–Schmidt keeps slivers accurate, where det(EᵀE) would square their condition number.
        for k in range(3):
            q[a, k] = points[vertices[cell, a + 1], k] - points[vertices[cell, 0], k]
            inverse[a, k] = 1.0 if k == a else 0.0
        for b in range(a):
            overlap = q[a, 0] * q[b, 0] + q[a, 1] * q[b, 1] + q[a, 2] * q[b, 2]
            for k in range(3):
                q[a, k] -= overlap * q[b, k]
                inverse[a, k] -= overlap * inverse[b, k]
        height = np.sqrt(q[a, 0] * q[a, 0] + q[a, 1] * q[a, 1] + q[a, 2] * q[a, 2])
        measure *= height / (a + 1)
        for k in range(3):
            q[a, k] *= 1 / height
            inverse[a, k] *= 1 / height
    for a in range(d):
        for b in range(d):
            metric[a, b] = 0.0
            for k in range(d):
                metric[a, b] += inverse[k, a] * inverse[k, b]
    return measure


@kernel
def cell_metrics(first: int, last: int, points: ndarray, vertices: ndarray, metrics: ndarray) -> None:
    """metrics[cell] ← the upper triangle of that Gram matrix, times the cell's measure."""
    d = vertices.shape[1] - 1
    q, inverse, metric = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    for cell in range(first, last):
        measure, entry = _metric(points, vertices, cell, q, inverse, metric), 0
        for a in range(d):
            for b in range(a, d):
                metrics[cell, entry] = measure * metric[a, b]
                entry += 1


@kernel
def assemble_mass_and_stiffness(
    first: int,
    last: int,
    points: ndarray,
    vertices: ndarray,
    slots: ndarray,
    reference_mass: ndarray,
    reference_stiffness: ndarray,
    measures: ndarray,
    mass: ndarray,
    stiffness: ndarray,
) -> None:
    """Fill in the cells' measures, and add their matrices to M and S."""
    d = vertices.shape[1] - 1
    q, inverse, metric = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    for cell in range(first, last):
        measure = measures[cell] = _metric(points, vertices, cell, q, inverse, metric)
        for pair in range(slots.shape[1]):
            entry = 0.0
            for a in range(d):
                for b in range(d):
                    entry += metric[a, b] * reference_stiffness[pair, a, b]
            mass[slots[cell, pair]] += measure * reference_mass[pair]
            stiffness[slots[cell, pair]] += measure * entry


@inlined
def _contract(table: ndarray, index: int, rows: ndarray) -> ndarray:
    total = batch_of(0.0)
    for k in range(table.shape[1]):
        short_loop()
        total += table[index, k] * batch(rows, k)
    return total


@inlined
def _scatter(
    start: int, count: int, table: ndarray, rows: ndarray, places: ndarray, local: ndarray, out: ndarray
) -> None:
    # Three entries at a time: their sums, and their updates of `out`, need not wait for each other.
    for triple in range(len(table) // 3):
        i, j, k = np.uint64(3 * triple), np.uint64(3 * triple + 1), np.uint64(3 * triple + 2)
        a = b = c = batch_of(0.0)
        for point in range(np.uint64(table.shape[1])):
            short_loop()
            v = batch(rows, point)
            a, b, c = a + table[i, point] * v, b + table[j, point] * v, c + table[k, point] * v
        store(local, 0, a)
        store(local, 1, b)
        store(local, 2, c)
        for lane in range(np.uint64(count)):
            short_loop()
            cell = np.uint64(start) + lane
            out[places[cell, i]] += local[0, lane]
            out[places[cell, j]] += local[1, lane]
            out[places[cell, k]] += local[2, lane]
    for index in range(np.uint64(len(table) // 3 * 3), np.uint64(len(table))):
        store(local, 0, _contract(table, index, rows))
        for lane in range(np.uint64(count)):
            short_loop()
            out[places[np.uint64(start) + lane, index]] += local[0, lane]


@kernel
def assemble_nonlinear(
    first: int,
    last: int,
    cells: ndarray,
    slots: ndarray,
    measures: ndarray,
    tables: tuple[ndarray, ndarray, ndarray, ndarray, ndarray],
    quartic: tuple[float, float, float],
    rate: float,
    vertex_rates: ndarray,
    sampled: ndarray,
    u: ndarray,
    force: ndarray,
    exchange: ndarray,
) -> float:
    """Add ⟨f′(u), φᵢ⟩ to `force` and ⟨P(u) φⱼ, φᵢ⟩ to `exchange`, and return ∫ f(u).

    f = c₂u² + c₃u³ + c₄u⁴ and P = rate × max(u, 0), times `vertex_rates` if that is not empty.
    Other functions come as `sampled[:, cell − first, point]`: f, f′ and P at the quadrature points.
    With an empty `force`, only the integral is computed.
    """
    weights, barycentric, basis, test, test_pairs = tables
    c2, c3, c4 = quartic
    nodal, rates = np.zeros((cells.shape[1], BATCH)), np.zeros((barycentric.shape[1], BATCH))
    sizes, given = np.zeros((1, BATCH)), np.zeros((3, BATCH))
    slope, growth = np.zeros((len(weights), BATCH)), np.zeros((len(weights), BATCH))
    local = np.zeros((3, BATCH))
    energy = batch_of(0.0)
    for start in range(np.int64(np.uint32(first)), last, BATCH):
        count = min(BATCH, last - start)
        store(sizes, 0, batch_of(0.0))
        for lane in range(count):
            sizes[0, lane] = measures[np.uint64(start + lane)]
        for node in range(cells.shape[1]):
            for lane in range(np.uint64(count)):
                nodal[node, lane] = u[cells[np.uint64(start) + lane, node], 0]
        if len(vertex_rates):
            for lane in range(count):
                for vertex in range(len(rates)):
                    rates[vertex, lane] = vertex_rates[start + lane, vertex]
        measure, any_growth = batch(sizes, 0), batch_of(0.0)
        for point in range(len(weights)):
            if len(sampled):
                for lane in range(count):
                    for which in range(3):
                        given[which, lane] = sampled[which, start + lane - first, point]
                f, df, p = batch(given, 0), batch(given, 1), batch(given, 2)
            else:
                s = _contract(basis, point, nodal)
                f = s * s * (c2 + s * (c3 + s * c4))
                df = s * (2 * c2 + s * (3 * c3 + s * (4 * c4)))
                p = rate * positive_part(s)
                if len(vertex_rates):
                    p = p * _contract(barycentric, point, rates)
            energy += weights[point] * (measure * f)
            any_growth += p
            store(slope, point, measure * df)
            store(growth, point, measure * p)
        if not len(force):
            continue
        _scatter(start, count, test, slope, cells, local, force)
        store(given, 0, any_growth)
        for lane in range(count):
            if given[0, lane] != 0:
                _scatter(start, count, test_pairs, growth, slots, local, exchange)
                break
    total = 0.0
    for lane in range(BATCH):
        total += energy[lane]
    return total


@kernel
def assemble_weighted(
    first: int,
    last: int,
    cells: ndarray,
    slots: ndarray,
    geometry: ndarray,
    basis: ndarray,
    table: ndarray,
    at_nodes: ndarray,
    in_cells: ndarray,
    of_u: int,
    u: ndarray,
    out: ndarray,
) -> None:
    """Add a weighted form to `out`: Σ table[pair, point × G + g] × weight at the point × geometry[cell, g].

    `geometry` (cells, G) holds the measures for a mass matrix, and the metrics for a stiffness matrix.
    The weight is the positive part of the interpolant of `at_nodes` or `in_cells`, or 1 if both are empty,
    times the factor `of_u`.
    """
    parts, is_given = geometry.shape[1], len(at_nodes) or len(in_cells)
    nodal, given = np.zeros((cells.shape[1], BATCH)), np.zeros((cells.shape[1], BATCH))
    sizes, rows, local = np.zeros((parts, BATCH)), np.zeros((table.shape[1], BATCH)), np.zeros((3, BATCH))
    for start in range(np.int64(np.uint32(first)), last, BATCH):
        count, offset = min(BATCH, last - start), np.uint64(start)
        for node in range(cells.shape[1]):
            if of_u != ONE:
                for lane in range(np.uint64(count)):
                    nodal[node, lane] = u[cells[offset + lane, node], 0]
            if len(at_nodes):
                for lane in range(np.uint64(count)):
                    given[node, lane] = at_nodes[cells[offset + lane, node]]
            elif len(in_cells):
                for lane in range(np.uint64(count)):
                    given[node, lane] = in_cells[offset + lane, node]
        for part in range(parts):
            for lane in range(np.uint64(count)):
                sizes[part, lane] = geometry[offset + lane, part]
        any_weight = batch_of(0.0)
        for point in range(len(basis)):
            weight = positive_part(_contract(basis, point, given)) if is_given else batch_of(1.0)
            if of_u == STEP:
                weight = weight * is_positive(_contract(basis, point, nodal))
            elif of_u == RAMP:
                weight = weight * positive_part(_contract(basis, point, nodal))
            any_weight += weight
            for part in range(parts):
                store(rows, point * parts + part, weight * batch(sizes, part))
        store(local, 0, any_weight)
        for lane in range(count):
            if local[0, lane] != 0:
                _scatter(start, count, table, rows, slots, local, out)
                break
