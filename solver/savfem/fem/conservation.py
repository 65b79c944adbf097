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
    gains = space.ranks.sum(pool.sum(level.mass_gains, space.spans, *arguments))
    added, is_open = np.zeros(len(gains)), None
    if system.equations.sources.terms:
        added += _tested(space, system, new, system.equations.sources, np.ones(space.size))
    if held:  # what their equations lack is what holding these nodes adds
        on_held = np.zeros(space.size)
        on_held[held.nodes] = 1
        added += _tested(space, system, new, system.equations.rows[held.field], on_held)
        is_open = space.piece_sums(on_held) > 0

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


def _tested(space: Space, system: System, new: np.ndarray, terms: Sum, test: np.ndarray) -> np.ndarray:
    """test · terms, on each connected piece."""
    total, products = np.zeros(len(space.piece_measures)), dict[tuple[str, str], np.ndarray]()
    for factor, name, its_level, field in terms.terms:
        if its_level == LOAD:
            total += factor * system.loads[name].factor * space.piece_sums(test * system.loads[name].vector)
            continue
        if (name, its_level) not in products:
            fields = new if its_level == NEW else system.levels[its_level]
            products[name, its_level] = space.tested(test, system.matrices[name], fields)
        total += factor * products[name, its_level][:, field]
    return total
