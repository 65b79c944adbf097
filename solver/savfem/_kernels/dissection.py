"""Nested dissection by level sets (George and Liu, SIAM J. Numer. Anal. 15, 1978).

A part of the graph is a span of `order`. Cutting it rearranges that span into two halves that no edge joins,
followed by the separator between them. `levels` is work space, and is SEPARATED outside the parts.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel
from savfem._kernels.threads import Span

UNSEEN, SEPARATED = -1, -2
SMALLEST = 6  # nodes in a part that is worth cutting


@inlined
def _search(starts: ndarray, columns: ndarray, part: ndarray, levels: ndarray, queue: ndarray) -> None:
    """Reorder a part breadth first, from its last node. Connected pieces are two levels apart."""
    for node in part:
        levels[node] = UNSEEN
    head = tail = np.uint64(0)
    level = -2
    for root in part[::-1]:
        if levels[root] == UNSEEN:
            levels[root], queue[tail] = level + 2, root
            tail += np.uint64(1)
        while head < tail:
            node = queue[head]
            head, level = head + np.uint64(1), levels[node]
            for k in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint32(1)])):
                if levels[columns[k]] == UNSEEN:
                    levels[columns[k]], queue[tail] = level + 1, columns[k]
                    tail += np.uint64(1)
    for k in range(len(part)):
        part[k] = queue[k]


@kernel
def cut(first: int, last: int, starts: ndarray, columns: ndarray, order: ndarray, levels: ndarray) -> Span:
    """Returns the ends of the two halves."""
    if first == last:
        return first, last
    part, queue = order[first:last], np.empty(last - first, np.uint32)
    for _ in range(2):  # the first search finds a node at the far end
        _search(starts, columns, part, levels, queue)
    middle = levels[part[len(part) // 2]]
    lower = upper = separating = 0
    for node in queue:
        is_separating = False
        if levels[node] == middle:
            for k in range(np.uint64(starts[node]), np.uint64(starts[node + np.uint32(1)])):
                is_separating |= levels[columns[k]] == middle + 1
        if is_separating:
            separating += 1
            part[len(part) - separating] = node
        else:
            part[upper] = node
            upper += 1
            lower += levels[node] <= middle
    for node in part[upper:]:
        levels[node] = SEPARATED
    return first + lower, first + upper


@kernel
def dissect(
    first: int, last: int, starts: ndarray, columns: ndarray, order: ndarray, levels: ndarray
) -> None:
    """Cut a part again and again."""
    parts = [(first, last)]
    while parts:
        first, last = parts.pop()
        if last - first >= SMALLEST:
            middle, end = cut(first, last, starts, columns, order, levels)
            if middle < last:
                parts.append((first, middle))
                parts.append((middle, end))
