"""Solves with the factors of `elimination`. They are bound by memory traffic, so L is stored compactly.

An entry of −L is four integers: its three lanes as multiples of a unit, and its distance from the row's
entry before it, in half columns. Entries come in fours, and zeros fill up the start of a row. Zeros also
bridge a distance that is too long for 16 bits. A row of L is a column of Lᵀ, so L is stored only once.
"""

import numpy as np
from numpy import ndarray

from savfem._kernels.compiler import inlined, kernel, lean_kernel
from savfem._kernels.elimination import Columns, largest_square, multipliers, product
from savfem._kernels.lanes import (
    batch,
    batch_of,
    four_times,
    halves,
    in_single,
    is_positive,
    prefetch,
    row,
    shifted,
    short_loop,
    side_by_side,
    store,
    sum_of_sides,
    swapped,
)
from savfem._kernels.operator import block, mix

_AHEAD = 1024  # integers. The factors of a large mesh come from main memory.

# Where each row's fours begin; (2, rows) its first and last column, times 2; the entries, flat, and without
# their sign; D⁻¹
Rows = tuple[ndarray, ndarray, ndarray, ndarray, ndarray]


@kernel
def measure_rows(
    first: int,
    last: int,
    done: int,
    factor: Columns,
    least: float,
    longest: int,
    extents: ndarray,
    counts: ndarray,
    peaks: ndarray,
) -> None:
    """Find each row's first and last column, its number of entries with bridges, and its largest square.

    Squares below `least` are left out. `counts` and `peaks` start as 0. For `done`, see `eliminate`.
    """
    begins, ends, rows, entries = factor
    for j in range(0 if done else first, last):
        for place in range(np.int64(ends[j]) - 1, np.int64(begins[j]) - 1, -1):
            i = np.int64(rows[place])
            if i < first:
                break
            square = largest_square(row(entries, place))
            if i < last and square >= least:
                if not counts[i]:
                    extents[0, i] = extents[1, i] = 2 * j
                distance, extents[1, i] = j - extents[1, i] // 2, 2 * j
                counts[i] += 1 + ((distance - 1) // longest if distance > longest else 0)
                peaks[i] = max(peaks[i], square)


@kernel
def fill_rows(
    first: int,
    last: int,
    done: int,
    factor: Columns,
    least: float,
    longest: int,
    unit: float,
    counts: ndarray,
    out: Rows,
) -> None:
    """Copy the entries that `measure_rows` has counted."""
    begins, ends, rows, entries = factor
    starts, extents, signed, unsigned, _ = out
    for four in range(starts[first], starts[last]):
        store(signed, four, batch_of(np.float32(0)))
    latest, filled = np.empty(last - first, np.int64), np.empty(last - first, np.int64)
    for own in range(first, last):
        latest[own - first], filled[own - first] = extents[0, own] // 2, 4 * starts[own + 1] - counts[own]
    for j in range(0 if done else first, last):
        for place in range(np.int64(ends[j]) - 1, np.int64(begins[j]) - 1, -1):
            i = np.int64(rows[place]) - first
            if i < 0:
                break
            entry = row(entries, place)
            if i < last - first and largest_square(entry) >= least:
                distance, k = j - latest[i], filled[i]
                while distance > longest:
                    unsigned[4 * k + 3], distance, k = 2 * longest, distance - longest, k + 1
                store(signed, k, (-1 / unit) * entry + (0.5 - is_positive(entry)))  # rounded
                unsigned[4 * k + 3], latest[i], filled[i] = 2 * distance, j, k + 1


@inlined
def _distance(unsigned: ndarray, four: int, entry: int) -> int:
    return unsigned[np.uint64(16) * four + np.uint64(4 * entry + 3)]


@inlined
def _node(x: ndarray, half_columns: int) -> ndarray:
    return shifted(x, np.uint64(8) * half_columns)


@inlined
def _gather(x: ndarray, a: int, b: int, c: int, d: int) -> ndarray:
    left = side_by_side(row(_node(x, a), 0), row(_node(x, b), 0))
    return side_by_side(left, side_by_side(row(_node(x, c), 0), row(_node(x, d), 0)))


@lean_kernel
def forwards(
    first: int,
    last: int,
    rows: Rows,
    masks: ndarray,
    unit: float,
    places: ndarray,
    basis: ndarray,
    scale: float,
    b: ndarray,
    y: ndarray,
    x: ndarray,
) -> None:
    """y ← L⁻¹ (scale × basis × b), and x ← D⁻¹ y. `places` pairs each row of b with its row of y."""
    starts, extents, signed, unsigned, inverses = rows
    own, neighbours, crossed = unit * row(masks, 0), unit * row(masks, 1), unit * row(masks, 2)
    into = block(basis, 0)
    for i in range(np.uint64(first), np.uint64(last)):  # apart, so that these scattered loads overlap
        store(y, places[1, i], scale * mix(into, row(b, places[0, i])))
    for i in range(np.uint64(first), np.uint64(last)):
        straight = across = batch_of(np.float32(0))
        s = np.uint64(extents[0, i])
        for four in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            short_loop()
            prefetch(signed, np.uint64(16) * four + np.uint64(_AHEAD))
            p = s + _distance(unsigned, four, 0)
            q = p + _distance(unsigned, four, 1)
            r = q + _distance(unsigned, four, 2)
            s = r + _distance(unsigned, four, 3)
            entries, ys = in_single(batch(signed, four)), _gather(y, p, q, r, s)
            straight += entries * ys
            across += swapped(entries) * ys
        v, w = sum_of_sides(sum_of_sides(straight)), sum_of_sides(sum_of_sides(across))
        total = row(y, i) + own * v + neighbours * swapped(v) + crossed * (w + swapped(w))
        store(y, i, total)
        store(x, i, product(row(inverses, i), total, masks))


@lean_kernel
def backwards(
    first: int,
    last: int,
    rows: Rows,
    masks: ndarray,
    unit: float,
    places: ndarray,
    basis: ndarray,
    x: ndarray,
    out: ndarray,
) -> None:
    """x ← L⁻ᵀ x, and out ← basis × x."""
    starts, extents, signed, unsigned, _ = rows
    for count in range(last - first):
        i = np.uint64(last - 1 - count)
        a, b = multipliers(unit * row(x, i), masks)
        a, b, s = four_times(a), four_times(b), np.uint64(extents[1, i])
        four, begin = np.uint64(starts[i + np.uint64(1)]), np.uint64(starts[i])
        while four > begin:  # backwards within a row too: memory serves one steady stream twice as fast
            short_loop()
            four -= np.uint64(1)
            prefetch(signed, np.uint64(16) * four - np.uint64(_AHEAD))
            r = s - _distance(unsigned, four, 3)
            q = r - _distance(unsigned, four, 2)
            p = q - _distance(unsigned, four, 1)
            entries = in_single(batch(signed, four))
            left, right = halves(_gather(x, p, q, r, s) + entries * a + swapped(entries) * b)
            # In this order: the zeros that start a row are in the column of its first entry.
            store(_node(x, p), 0, halves(left)[0])
            store(_node(x, q), 0, halves(left)[1])
            store(_node(x, r), 0, halves(right)[0])
            store(_node(x, s), 0, halves(right)[1])
            s = p - _distance(unsigned, four, 0)
    back = block(basis, 0)
    for k in range(np.uint64(first), np.uint64(last)):
        store(out, places[0, k], mix(back, row(x, places[1, k])))
