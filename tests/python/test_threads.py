"""Threads may share one Simulation, or each have their own."""

import copy
import gc
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import sleep

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from pvtumour import Simulation
from pvtumour.settings import formula
from saved_runs import require_drawing, results, tiny
from savfem._kernels.threads import pool
from savfem.linalg import superlu


@pytest.fixture(autouse=True)
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def at_once(jobs):
    with ThreadPoolExecutor(4) as threads:
        return list(threads.map(lambda job: job(), jobs))


@pytest.mark.parametrize(
    "settings",
    [{}, {"cache_megabytes": 0.02}, {"adaptive": True}, {"scheme": "bdf2", "death": 5}, {"time_step": None}],
    ids=str,
)
def test_every_method_at_once_gives_what_one_thread_gives(settings, tmp_path):
    shared, alone = (tiny(end_time=0.03, **settings) for _ in range(2))
    times = np.random.default_rng(0).permutation(2 * shared.time_values)
    frames = [partial(shared.at, time) for time in times]
    others = [
        shared.history,
        lambda: copy.deepcopy(shared).at(0.03),
        partial(shared.update, cache_megabytes=0.05),
        partial(shared.save, tmp_path / "shared"),
        partial(shared.save, tmp_path / "shared"),
    ]
    answers = at_once([*frames[:3], *others, *frames[3:]])
    for time, frame in zip(times, answers[:3] + answers[3 + len(others) :], strict=True):
        assert frame == alone.at(time)
    assert answers[4] == alone.at(0.03)
    assert_equal(shared.history(), alone.history())
    alone.save(tmp_path / "alone")
    assert results(tmp_path / "shared") == results(tmp_path / "alone")


def test_threads_draw_the_pictures_that_one_draws(tmp_path):
    require_drawing()
    shared = tiny()

    def jobs(name):
        yield partial(shared.plot, screenshot=tmp_path / f"{name} 0.png", window_size=(200, 100))
        yield partial(shared.animate, tmp_path / f"{name} 1.gif", window_size=(200, 100))
        yield partial(tiny().plot, screenshot=tmp_path / f"{name} 2.png", window_size=(200, 100))
        yield partial(shared.plot_history, tmp_path / f"{name} 3.png")

    at_once(jobs("threads"))
    for job in jobs("alone"):
        job()
    threads, alone = (sorted(tmp_path.glob(f"{name} *")) for name in ("threads", "alone"))
    assert len(threads) == 4
    assert [path.read_bytes() for path in threads] == [path.read_bytes() for path in alone]


def test_simulations_in_threads_of_their_own_share_the_kernels_helpers(monkeypatch):
    monkeypatch.setattr(pool, "size", 3)

    def final_u(radius):  # on a mesh so large that kernels run in parts
        simulation = Simulation.preset(
            "single", resolution=120, time_step=5e-4, initial_tumour=f"seed(0, 0, 0, {radius})"
        )
        return simulation.at(3 * simulation.settings["time_step"])["u"]

    jobs = [partial(final_u, radius) for radius in (0.2, 0.3, 0.4)]
    assert_array_equal(at_once(jobs), [job() for job in jobs])
    assert gc.isenabled()


def test_formulas_in_threads_keep_apart():
    points = np.random.default_rng(0).random((500, 3))

    def outcome(k):
        try:
            text = f"{k}*x + y" if k % 3 else f"sin({k}, x)"
            return formula.evaluate(text, points, {}, setting="u", interface_width=1)
        except ValueError as error:
            return str(error)

    for k, answer in enumerate(at_once([partial(outcome, k) for k in range(60)])):
        if k % 3:
            assert answer == pytest.approx(k * points[:, 0] + points[:, 1], rel=1e-14)
        else:
            assert answer == outcome(k)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_has_one_thread_in_every_factorisation_and_gets_the_others_back(monkeypatch):
    real, seen = superlu.splu, []

    def watched(matrix):
        sleep(0.01)  # time for another to begin or to end
        seen.append(blas_threads())
        return real(matrix)

    monkeypatch.setattr(superlu, "splu", watched)
    # threadpoolctl obeys only the thread that set a limit, for as long as it lives.
    (two_threads,) = at_once([partial(threadpool_limits, 2, "blas")])
    at_once(8 * [partial(superlu.factorise, sparse.identity(3, format="csc"))])
    afterwards = blas_threads()
    at_once([two_threads.restore_original_limits])
    assert (seen, afterwards) == (8 * [{1}], {2})


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_does_not_wait_for_a_thread_that_it_lacks():
    stall, stalled, forked = (threading.Event() for _ in range(3))

    def rate(u):
        if stall.is_set() and threading.current_thread().name == "busy":
            stalled.set()
            forked.wait(60)
        return u**2

    shared = tiny(proliferation=rate)
    expected = tiny(proliferation=rate).at(0.006)
    stall.set()
    busy = threading.Thread(target=shared.at, args=[0.006], name="busy")
    busy.start()
    assert stalled.wait(60)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_array_equal(shared.at(0.006)["u"], expected["u"]), daemon=True
    )
    child.start()
    forked.set()
    child.join(60)
    busy.join()
    assert child.exitcode == 0
