"""What the timeline computes, keeps and replays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import jittered, scheme_on, wavy_start

from savfem.control.adaptive import AdaptiveSteps
from savfem.control.fixed import FixedSteps
from savfem.control.timeline import Timeline
from savfem.control.tolerances import Tolerance
from savfem.errors import Cancelled, StepError

TAU, END = 1e-4, 6e-3
MESH = jittered(2, 5)


def timeline(capacity=1000, adaptive=False, end=END, **parameters):
    scheme = scheme_on(MESH, **parameters)
    stepper = AdaptiveSteps(scheme, 1.0, 2e-3, Tolerance(1e-3)) if adaptive else FixedSteps(scheme, TAU)
    return Timeline(stepper, wavy_start(scheme), end, capacity)


def steps_taken(line, time, **options):
    reports = []
    line.at(time, lambda fraction, _: reports.append(fraction), **options)
    assert reports == sorted(reports)
    return len(reports)


def test_it_computes_only_what_is_new():
    line = timeline()
    assert [steps_taken(line, k * TAU) for k in (0, 10, 25, 3, 24, 25, 26, 1e9, -5)] == [
        0,
        10,
        15,
        0,
        0,
        0,
        1,
        34,
        0,
    ]
    assert np.array_equal(line.history()["time"], np.arange(61) / 1e4)


def test_a_time_between_steps_gets_a_shorter_step_from_which_nothing_goes_on():
    line = timeline()
    times = 3 * TAU, float(np.float32(3 * TAU)), 3.9 * TAU, 2.999 * TAU
    assert [line.at(time).time for time in times] == [3e-4, 3e-4, 3.9e-4, 2.999e-4]
    assert [line.resumable(time).step for time in times] == [3, 3, 3, 2]
    assert np.array_equal(line.at(END).fields, timeline().at(END).fields)
    assert np.array_equal(line.history()["time"], np.arange(61) / 1e4)


def test_a_full_cache_thins_out_and_replays():
    line = timeline(capacity=20)
    line.at(END)
    assert 0 < steps_taken(line, 40 * TAU) < 20
    assert steps_taken(line, 41 * TAU) == 1  # playing on does not start from the checkpoint again
    assert steps_taken(line, END) == 0


def test_without_keep_nothing_is_stored():
    line = timeline()
    line.at(END, keep=False)
    assert steps_taken(line, 30 * TAU) == 30


@settings(max_examples=15)
@given(
    st.lists(st.floats(0, 1.1 * END), min_size=2, max_size=6),
    st.sampled_from([0, 7, 20, 1000]),
    st.booleans(),
)
def test_the_order_of_requests_does_not_matter(times, capacity, adaptive):
    shuffled, ordered = timeline(capacity, adaptive, 0.9 * END), timeline(1000, adaptive, 0.9 * END)
    expected = {time: ordered.at(time) for time in sorted(times)}
    for time in times:
        state = shuffled.at(time)
        assert np.array_equal(state.fields, expected[time].fields)
        assert (state.time, state.diagnostics) == (expected[time].time, expected[time].diagnostics)


@pytest.mark.parametrize("interruption", [Cancelled, KeyboardInterrupt])
def test_an_interruption_loses_nothing(interruption):
    def interrupt(_, time):
        if time >= 7 * TAU:
            raise interruption

    line = timeline()
    with pytest.raises(interruption):
        line.at(END, interrupt)
    assert steps_taken(line, 10 * TAU) == 3
    assert np.array_equal(line.at(END).fields, timeline().at(END).fields)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_failed_step_leaves_earlier_states_usable(adaptive):
    broken = False
    line = timeline(adaptive=adaptive, proliferation=lambda u: -np.ones_like(u) if broken else u**2)
    earlier = line.at(2e-3)
    broken = True
    with pytest.raises(StepError, match="must not be negative"):
        line.at(END)
    assert line.at(2e-3) is earlier
    broken = False
    assert np.array_equal(
        line.at(END).fields, timeline(adaptive=adaptive, proliferation=np.square).at(END).fields
    )


def test_adaptive_steps_land_on_frames_and_on_an_odd_end():
    line = timeline(adaptive=True, end=0.00512345)
    assert line.at(1).time == line.history()["time"][-1] == 0.00512345
    assert (np.diff(line.history()["time"]) > 0).all()
    line.adjust(END, 1000)
    assert np.array_equal(line.at(END).fields, timeline(adaptive=True).at(END).fields)
    times = line.history()["time"]
    assert {0.002, 0.004, 0.006} < set(times)
    rungs = np.log2(2e-3 / np.diff(times))
    assert np.allclose(rungs, rungs.round())
    assert 1 < len(set(rungs.round())) < 10
