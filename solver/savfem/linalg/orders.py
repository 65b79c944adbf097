"""Orders of elimination, and how threads share them. They depend on the pattern alone."""

from itertools import pairwise

import numpy as np

from savfem._kernels import elimination
from savfem._kernels.threads import Spans, spans_of
from savfem.fem.pattern import Pattern
from savfem.linalg.superlu import minimum_degree

ROW_WORK = 10  # what a row costs beyond its entries, in entries
BRANCHES = 2  # the fewest in a thread's span, so that the spans come out even
BAND_ROOM = 40  # entries that a column of a band may have on average, beyond twice the pattern's
NO_NODES = np.empty(0, np.uint32)


class Order:
    """`nodes` in the order of elimination, with `room` for so many entries in each one's column of L.

    Each of the `phases` lists spans of that order that can be worked on at the same time: first the outer
    branches of the elimination tree, and last its trunk. The last `kept` nodes are not eliminated.
    """

    def __init__(
        self, pattern: Pattern, nodes: np.ndarray, phases: list[Spans], room: np.ndarray, kept: int
    ) -> None:
        self.pattern = pattern
        self.nodes = nodes.astype(np.uint32)
        self.kept = kept
        self.phases = [spans for spans in phases if spans[-1, 1] > spans[0, 0]]
        self.room = np.append(0, room.cumsum(dtype=np.int64)).astype(np.uint64)
        turns = _inverse(self.nodes)
        self.graph = pattern.starts, pattern.columns, self.nodes, turns
        # Each span reads and writes its nodes in the space's order, which memory serves faster.
        rising = self.nodes.copy()
        for first, last in (span for spans in phases for span in spans):
            rising[first:last].sort(kind="stable")
        self.places = np.array([rising, turns[rising]])
        # Whether a row may touch any node before it, with no other thread at work there.
        self.has_one_trunk = all(len(spans) == 1 for spans in phases[1:])


def along_the_band(pattern: Pattern, kept: np.ndarray = NO_NODES) -> Order:
    """The space's own order, for entries that soon fade. Two threads work from its ends to the middle."""
    size = pattern.size
    nodes = np.arange(pattern.size)
    room = np.full(size, BAND_ROOM + 2 * pattern.entries // max(size, 1))
    if len(kept) or len(pattern.spans) == 1:
        return Order(
            pattern, np.append(np.delete(nodes, kept), kept), [spans_of([(0, size)])], room, len(kept)
        )
    reach = np.maximum.accumulate(pattern.columns[pattern.starts[1:] - 1]).astype(int) + 1
    lower = int(np.searchsorted(nodes + 1 + reach, size)) + 1
    upper = int(reach[lower - 1])  # the nodes in between keep the two halves apart
    halves = lower + size - upper
    phases = [spans_of([(0, lower), (lower, halves)]), spans_of([(halves, size)])]
    room[halves:] *= 4  # these gather the fill of both
    return Order(
        pattern, np.concatenate([nodes[:lower], nodes[upper:][::-1], nodes[lower:upper]]), phases, room, 0
    )


def by_minimum_degree(pattern: Pattern, kept: np.ndarray = NO_NODES) -> Order:
    """With little fill, and room for all of it."""
    size = pattern.size
    identity = np.zeros(pattern.entries, np.float32)
    identity[pattern.diagonal_slots] = 1
    nodes = _inverse(minimum_degree(pattern.matrix(identity).T)) if size else NO_NODES
    nodes = np.append(nodes[~np.isin(nodes, kept)], kept).astype(np.uint32)
    graph = pattern.starts, pattern.columns, nodes, _inverse(nodes)
    parents, marks, in_column, in_row = np.zeros((4, size), np.uint32)
    elimination.count_entries(graph, parents, marks, in_column, in_row)
    if len(kept) or len(pattern.spans) == 1:
        return Order(pattern, nodes, [spans_of([(0, size)])], in_column, len(kept))
    # Any order that keeps children before their parents has the same tree and the same entries.
    shared, phases = _share_out(parents, in_row + ROW_WORK, len(pattern.spans))
    return Order(pattern, nodes[shared], phases, in_column[shared], 0)


def _share_out(parents: np.ndarray, work: np.ndarray, parts: int) -> tuple[np.ndarray, list[Spans]]:
    """The nodes of a tree in a new order, and its phases. The first has `parts` spans of about equal work."""
    sizes, places = np.ones((2, len(parents)), np.uint32)
    elimination.postorder(parents, sizes, places)
    nodes = _inverse(places)
    work = work[nodes].astype(int)
    first_descendants = np.arange(1, len(nodes) + 1) - sizes[nodes]
    is_left = np.ones(len(nodes), bool)
    taken = list[np.ndarray]()
    phases = list[Spans]()
    while is_left.any():
        before = np.append(0, np.cumsum(work * is_left))
        in_branch = before[1:] - before[first_descendants]
        chosen = np.flatnonzero(is_left & ((parts == 1) | (in_branch <= before[-1] / (BRANCHES * parts))))
        # A span may begin where no later node of the phase has descendants before it.
        free = np.flatnonzero(
            np.minimum.accumulate(first_descendants[chosen][::-1])[::-1] > np.append(-1, chosen[:-1])
        )
        done = np.append(0, np.cumsum(work[chosen]))
        if len(chosen):
            starts = {int(free[np.abs(done[free] - done[-1] * k / parts).argmin()]) for k in range(parts)}
            offset = len(nodes) - int(is_left.sum())
            phases.append(offset + spans_of(pairwise([*sorted(starts), len(chosen)])))
        is_left[chosen] = False
        parts = parts // 2
        taken.append(nodes[chosen])
    return np.concatenate(taken), phases


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.uint32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
