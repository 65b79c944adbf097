"""From a solve's result to a time level whose mass balances exactly."""

import math

import numpy as np

from savfem._kernels import level
from savfem._kernels.threads import pool
from savfem.fem.space import Space
from savfem.linalg.algebra import LOAD, NEW, Sum
from savfem.linalg.system import Solution, System
from savfem.model.equations import Model
from savfem.state import N, State, U


def complete_level(
    model: Model, before: State, system: System, solution: Solution, lagged: np.ndarray
) -> float:
    """Balance the solution's mass, and set σ = n/δ − χ₀ u with the u of `lagged`. Returns the mass added.

    On each connected piece, ∫ (u + n) should exceed that of the level "past" by what the sources add. An
    inexact solve misses that by at most the sum of its residual. So much is removed, by adding a constant to
    one field, and no more: a scheme that leaks must show it.
    """
    space, new, held = before.space, solution.fields, system.held
    arguments = space.piece_bounds, space.weights, new, system.levels["past"]
    gains = space.ranks.sum(pool.run(level.mass_gains, space.spans, *arguments))
    added, is_open = np.zeros(len(gains)), None
    if system.equations.sources.terms:
        added += _summed(space, system, new, system.equations.sources)
    if held:  # what their equations lack is what holding these nodes adds
        added += _summed_over(held.nodes, space, system, new, system.equations.rows[held.field])
        is_open = _by_piece(space, held.nodes, np.ones(len(held.nodes))) > 0

    excess, explained = gains - added, 2 * solution.residual  # two equations hold mass
    if max(map(abs, excess.tolist())) > explained:
        noise = system.round_off(system.diagonals(), new)
        explained += space.piece_sums(noise[:, U] + noise[:, N])
        excess = np.clip(excess, -explained, explained)
    if is_open is not None:  # held values must stay, so there it counts as flux through them
        added, excess = added + excess * is_open, excess * ~is_open
    # A field that is zero, as n is in plain Cahn–Hilliard, stays so.
    field = N if before.diagnostics.nutrient_mass or space.ranks.any(new[:, N].any()) else U
    removal = space.piece_bounds, excess / space.piece_measures, field
    pool.run(level.complete, space.spans, *removal, float(model.delta), float(model.chemotaxis), lagged, new)
    return math.fsum(added.tolist())


def _summed(space: Space, system: System, new: np.ndarray, terms: Sum) -> np.ndarray:
    """Their sum over each connected piece. The columns of a symmetric matrix add up as its rows do."""
    total, levels = np.zeros(len(space.piece_measures)), {NEW: new, **system.levels}
    for factor, name, its_level, field in terms.terms:
        if its_level == LOAD:
            total += factor * system.loads[name].factor * space.piece_sums(system.loads[name].vector)
        else:
            total += (
                factor * space.piece_products(system.matrices[name].row_sums, levels[its_level])[:, field]
            )
    return total


def _summed_over(nodes: np.ndarray, space: Space, system: System, new: np.ndarray, terms: Sum) -> np.ndarray:
    """Likewise, but only in the rows of these few nodes."""
    shares, levels = np.zeros(len(nodes)), {NEW: new, **system.levels}
    for factor, name, its_level, field in terms.terms:
        if its_level == LOAD:
            shares += factor * system.loads[name].factor * system.loads[name].vector[nodes]
        else:
            shares += factor * system.matrices[name].product_in_rows(nodes, levels[its_level], field)
    return _by_piece(space, nodes, shares)


def _by_piece(space: Space, nodes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    pieces = np.searchsorted(space.piece_bounds, nodes, side="right") - 1
    return space.ranks.sum(np.bincount(pieces, shares, len(space.piece_measures)))
