"""A Simulation can be copied and sent to other processes."""

import copy
import multiprocessing
import pickle
from functools import partial
from operator import itemgetter

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal, assert_equal

from pvtumour import Simulation
from saved_runs import masked, on_mesh, results, square, tiny


def pickled(original):
    return pickle.loads(pickle.dumps(original))  # noqa: S301


def bump(x, y):
    return np.exp(-3 * (x**2 + y**2))


def finished(simulation):
    simulation.at(simulation.time_values[-1])
    return simulation


def assert_same_frames(one, other):
    assert one.time_values == other.time_values
    for time in reversed(one.time_values):
        ours, theirs = one.at(time), other.at(time)
        assert_array_equal(ours.points, theirs.points)
        for data in ("point_data", "cell_data", "field_data"):
            assert_equal(dict(getattr(ours, data)), dict(getattr(theirs, data)))


def labelled_square():
    mesh = square()
    mesh["height"], mesh.cell_data["name"] = mesh.points[:, 1] + 1, ["cell"] * mesh.n_cells
    return mesh


WAYS = [copy.copy, copy.deepcopy, pickled]
KINDS = {
    "preset": tiny,
    "function": partial(on_mesh, square(), initial_tumour=bump),
    "arrays": partial(on_mesh, labelled_square(), initial_tumour="height/2", proliferation=np.arange(128)),
    "mask": masked,
    "array on a preset": partial(tiny, initial_tumour=np.linspace(0, 1, 81)),
}


@pytest.mark.parametrize("duplicate", WAYS)
def test_a_copy_goes_on_by_itself(duplicate):
    original = tiny()
    original.at(0.002)
    twin = duplicate(original)
    twin.update(end_time=0.01)
    assert_same_frames(twin, tiny(end_time=0.01))
    assert original.settings["end_time"] == 0.006
    assert_array_equal(original.history()["step"], [0, 1, 2])
    assert_same_frames(original, tiny())


@settings(max_examples=30)
@given(
    duplicate=st.sampled_from(WAYS),
    kind=st.sampled_from(list(KINDS)),
    options=st.fixed_dictionaries(
        {},
        optional={
            "degree": st.just(2),
            "scheme": st.just("bdf2"),
            "supply": st.just("5*(1 + t)"),
            "treatment": st.just("0.002 0.002 40"),
            "cache_megabytes": st.just(0),
            "end_time": st.just(0.0055),  # ends with a shorter step
        },
    ),
    stepping=st.sampled_from(
        [{}, {"solver": "direct"}, {"adaptive": True, "adaptive_tolerance": 0.05}, {"time_step": None}]
    ),
    visited=st.lists(st.sampled_from([0, 0.3, 0.7, 1]), max_size=2),
)
def test_a_copy_has_the_history_and_the_bits_of_its_original(duplicate, kind, options, stepping, visited):
    options = options | stepping
    original = KINDS[kind](**options)
    for fraction in visited:
        original.at(fraction * original.settings["end_time"])
    before = original.history()
    twin = duplicate(original)
    assert_equal(original.history(), before)
    assert_equal(twin.history(), before)
    assert_equal(twin.settings, original.settings)
    assert not any(v.flags.writeable for v in twin.settings.values() if isinstance(v, np.ndarray))
    assert_same_frames(twin, KINDS[kind](**options))


@pytest.mark.parametrize("time_step", [0.001, None])
def test_a_copy_keeps_random_initial_data(time_step):
    generator = np.random.default_rng(0)
    original = tiny(
        time_step=time_step, initial_tumour=lambda points: 0.5 + 0.01 * generator.random(len(points))
    )
    assert_same_frames(copy.deepcopy(original), original)


def test_a_copy_of_a_loaded_run_needs_no_folder_and_continues_it(tmp_path):
    on_mesh(square()).save(tmp_path / "run")
    loaded = Simulation.load(tmp_path / "run", end_time=0.01)
    (tmp_path / "run").rename(tmp_path / "moved")
    twin = pickled(loaded)
    assert len(twin.history()["step"]) == 7
    twin.save(tmp_path / "moved")
    on_mesh(square(), end_time=0.01).save(tmp_path / "straight")
    assert results(tmp_path / "moved") == results(tmp_path / "straight")


@pytest.mark.parametrize("duplicate", WAYS)
def test_the_settings_travel_and_stay_read_only(duplicate):
    travelled = duplicate(tiny().settings)
    assert travelled == tiny().settings
    with pytest.raises(TypeError, match="read-only"):
        travelled.update(kappa=1)
    assert on_mesh(square(), **travelled | {"kappa": 0.3}).settings["kappa"] == 0.3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_simulations_travel_to_a_worker_and_back(start_method):
    sent = [tiny(), on_mesh(square(), adaptive=True, initial_tumour=bump), masked()]
    sent[1].at(0.002)
    with multiprocessing.get_context(start_method).Pool(1) as workers:
        returned = workers.map_async(finished, sent).get(timeout=300)
    for here, back in zip(sent, returned, strict=True):
        assert_equal(back.history(), finished(here).history())
        assert_same_frames(back, here)


def test_joblib_carries_lambdas_too():
    sent = on_mesh(square(), initial_tumour=lambda x, y: bump(x, y), proliferation=lambda u: 2 * u**2)
    jobs = joblib.delayed(finished)(sent), joblib.delayed(itemgetter("kappa"))(sent.settings)
    # Its arrays arrive as read-only memory maps, as those of a large mesh do.
    back, kappa = joblib.Parallel(2, max_nbytes=0)(jobs)
    assert kappa == sent.settings["kappa"]
    assert back.history()["time"][-1] == 0.006
    assert_same_frames(back, sent)
