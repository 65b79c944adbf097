"""Make the mass of a linear solve's result balance exactly."""

import math
from collections.abc import Sequence

import numpy as np

from savfem._kernels import level
from savfem._kernels.threads import pool
from savfem.fem.space import COLUMNS, Space
from savfem.linalg.algebra import LOAD, NEW, Sum
from savfem.linalg.system import Solution, System
from savfem.modelling.statement import PAST


class MassBalance:
    """The mass is the integral of the sum of the `conserved` columns, of which there may be none.

    On each connected piece, it should exceed that of the level PAST by what the sources add. An inexact solve
    misses that by at most the sum of its residual. So much is removed, by adding a constant to one field, and
    no more: a solver that leaks must show it.
    """

    def __init__(self, space: Space, conserved: Sequence[int]) -> None:
        self._space = space
        self._conserved = list(conserved)
        self._counted = np.zeros((1, COLUMNS))
        self._counted[0, self._conserved] = 1

    def restore(self, system: System, sources: Sum, solution: Solution) -> float:
        """Balance the solution in place. Returns the mass that the step has added."""
        if not self._conserved:
            return 0.0
        space = self._space
        new = solution.fields
        dirichlet = system.dirichlet
        arguments = space.piece_bounds, space.weights, self._counted, new, system.levels[PAST]
        gains = space.ranks.sum(pool.run(level.mass_gains, space.spans, *arguments))
        added = self._summed(system, new, sources)
        is_open = None
        if dirichlet and dirichlet.field in self._conserved:
            # What their equations lack is what fixing these nodes adds.
            added += self._summed_over(dirichlet.nodes, system, new, system.equations.rows[dirichlet.field])
            is_open = self._by_piece(dirichlet.nodes, np.ones(len(dirichlet.nodes))) > 0

        excess = gains - added
        explained = len(self._conserved) * solution.residual
        if max(map(abs, excess.tolist())) > explained:
            noise = system.round_off(
                {name: system.matrices[name].diagonal for name in system.equations.left}, new
            )
            explained += space.piece_sums(noise[:, self._conserved].sum(axis=1))
            excess = np.clip(excess, -explained, explained)
        if is_open is not None:  # Dirichlet values must stay, so there it counts as flux through them
            added += excess * is_open
            excess *= ~is_open
        constants = excess / space.piece_measures
        pool.run(
            level.subtract_constants, space.spans, space.piece_bounds, constants, self._to_shift(new), new
        )
        return math.fsum(added.tolist())

    def _to_shift(self, new: np.ndarray) -> int:
        """The last conserved field that is not 0 everywhere. One that is, stays so."""
        for column in self._conserved[:0:-1]:
            is_used = (len(new) and new.item(0, column)) or new[:, column].any()
            if self._space.ranks.any(is_used):
                return column
        return self._conserved[0]

    def _summed(self, system: System, new: np.ndarray, terms: Sum) -> np.ndarray:
        """Their sum over each connected piece. The columns of a symmetric matrix add up as its rows do."""
        space = self._space
        total = np.zeros(len(space.piece_measures))
        for factor, name, its_level, field in terms.terms:
            if its_level == LOAD:
                total += factor * system.loads[name].factor * space.piece_sums(system.loads[name].vector)
            else:
                fields = new if its_level == NEW else system.levels[its_level]
                total += factor * space.piece_products(system.matrices[name].row_sums, fields)[:, field]
        return total

    def _summed_over(self, nodes: np.ndarray, system: System, new: np.ndarray, terms: Sum) -> np.ndarray:
        """Likewise, but only in the rows of these few nodes."""
        shares = np.zeros(len(nodes))
        for factor, name, its_level, field in terms.terms:
            if its_level == LOAD:
                shares += factor * system.loads[name].factor * system.loads[name].vector[nodes]
            else:
                fields = new if its_level == NEW else system.levels[its_level]
                shares += factor * system.matrices[name].product_in_rows(nodes, fields, field)
        return self._by_piece(nodes, shares)

    def _by_piece(self, nodes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        space = self._space
        pieces = np.searchsorted(space.piece_bounds, nodes, side="right") - 1
        return space.ranks.sum(np.bincount(pieces, shares, len(space.piece_measures)))
