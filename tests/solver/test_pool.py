"""The pool of threads, and the memory for levels."""

import gc
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from savfem._kernels import board
from savfem._kernels.arrays import LARGE, Levels
from savfem._kernels.threads import Governor, Pool, spans_of


@numba.njit(nogil=True)
def count_visits(first, last, visits, size):
    visits[first:last] += 1
    return np.full(size if first == 5 else 2, 0.1**first)


@numba.njit(nogil=True)
def meet(first, last, has_arrived):
    """1 if all parts were under way at once. It gives up after a tenth of a second or so."""
    board._exchange(has_arrived, first, 1)
    for _ in range(200_000_000):
        if (
            board._read(has_arrived, 0, 0) + board._read(has_arrived, 1, 0) + board._read(has_arrived, 2, 0)
            == 3
        ):
            return 1
    return 0


def singles(count):
    return spans_of((k, k + 1) for k in range(count))


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(Governor, "LEAST_CORES", 0)
    pool = Pool()
    pool.size = 3
    yield pool
    helpers = pool._helpers
    pool._dismiss_helpers()
    assert not any(helper.is_alive() for helper in helpers)


def test_each_part_runs_once_and_the_results_add_up_in_order(pool):
    def caller(seed):
        for count in np.random.default_rng(seed).integers(1, board.MOST_SPANS + 1, 3000):
            total = pool.run(count_visits, singles(count), visits := np.zeros(count), 2)
            assert (visits == 1).all()
            assert total[0] == expected[count - 1]

    expected = np.cumsum([count_visits(k, k, np.zeros(0), 2)[0] for k in range(board.MOST_SPANS)])
    with ThreadPoolExecutor(2) as callers:
        list(callers.map(caller, range(2)))


def test_helpers_take_part_fall_asleep_and_wake_again(pool):
    for _ in range(2):
        # A helper may be just falling asleep, or kept from its core.
        assert any(pool.run(meet, singles(3), np.zeros(3, np.int64)) == 3 for _ in range(100))
        deadline = time.monotonic() + 120
        while pool._awake and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not pool._awake
    assert len(pool._helpers) == 2 and set(pool._helpers) <= set(threading.enumerate())


def test_a_failing_part_reaches_the_caller_and_the_pool_goes_on(pool):
    with pytest.raises(MemoryError, match="work space"):
        pool.run(count_visits, singles(8), np.zeros(8), 2**55)
    assert pool.run(count_visits, singles(2), np.zeros(8), 2).tolist() == [1.1, 1.1]


def test_a_level_keeps_its_place_while_any_view_of_it_lives():
    levels = Levels(LARGE // 32 // 3)
    first = levels.new()
    column, address, slab = first[:, 1][::2], first.ctypes.data, weakref.ref(first.base.base.obj)
    del first
    others = [levels.new() for _ in range(2)]
    assert not any(np.shares_memory(column, other) for other in others) and address % 32 == 0
    del column
    assert levels.new().ctypes.data == address
    del others
    gc.collect()
    assert slab() is None
    assert levels.new().shape == (LARGE // 32 // 3, 4)


@pytest.mark.parametrize("size", [30_000, 65_536, 66_049, 400_000])
def test_committing_fresh_memory_leaves_the_levels_in_use_alone(size):
    levels, kept = Levels(size), {}
    for mark in range(1, 2 + LARGE // (24 * size)):
        kept[mark] = levels.new()
        kept[mark][:] = mark + 0.1
        kept.pop(mark // 2 if mark % 5 == 0 else 0, None)
    assert all((level == mark + 0.1).all() for mark, level in kept.items())
