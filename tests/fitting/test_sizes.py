"""Fits to tables of sizes, whose truth is known in closed form."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from made_up import DAYS, RANGES, RATES, ball, volumes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pvtumour
from pvtumour import Simulation, SimulationWarning
from verification.bands import FRACTIONS, irradiated_volume


def fit(simulation, visits, **more):
    return pvtumour.fit(simulation, visits, **{"starts": 1, "progress": False} | more)


def test_exact_volumes_give_the_true_rates():
    simulation = ball()
    found = fit(simulation, volumes(), **RANGES)
    assert_allclose(list(found.values.values()), list(RATES.values()), rtol=0.01)
    assert not found.undetermined and not found.on_bound
    assert_allclose(found.simulation.at(75)["tumour_volume"], irradiated_volume(75, 4, **RATES), rtol=0.01)
    assert simulation.settings["growth_rate"] == 0.03


def test_the_interval_of_a_rate_is_that_of_the_regression_line():
    """The logarithm of the volume is linear in time. These errors alternate, so none is taken to last."""
    errors = 0.1 * np.array([1, -1.2, 0.7, -0.9, 1.3, -0.6, 0.8, -1.1, 0.9, -1.0, 0.4])
    sizes = 268 * np.exp(0.01 * DAYS + errors)
    visits = {"day": DAYS, "volume": sizes}
    found = fit(ball(radiotherapy=None), visits, growth_rate=(0, 0.05), seed_radius=(2, 8))
    line = stats.linregress(DAYS, np.log(sizes))
    half_width = stats.t.ppf(0.95, len(DAYS) - 2) * line.stderr
    assert_allclose(found.intervals["growth_rate"], line.slope + half_width * np.array([-1, 1]), rtol=0.02)


def test_the_table_says_what_is_open_and_what_is_on_a_bound():
    same_days = [(day, 1) for day in FRACTIONS]
    both = fit(
        ball(drug=same_days, drug_half_life=0.01, growth_rate=0.04, clearance=0.2),
        volumes(noise=0.03),
        alpha=(0.001, 0.5),
        drug_sensitivity=(0.3, 100),
    )
    assert both.undetermined == ["alpha", "drug_sensitivity"]
    assert "not determined by the data" in str(both).splitlines()[1]
    capped = fit(ball(alpha=0.05, clearance=0.2), volumes(), growth_rate=(0.005, 0.03))
    assert capped.on_bound == ["growth_rate"] and "on its upper bound" in str(capped)


def test_the_band_holds_the_truth_and_the_probability_falls_across_it(noisy_fit):
    forecast = noisy_fit.forecast()
    history = forecast.history()
    assert set(DAYS) <= set(history["time"])
    low, best, high = (history[f"tumour_volume{end}"][-1] for end in ("_low", "", "_high"))
    assert low < irradiated_volume(75, 4, **RATES) < high < 1.5 * low and low < best < high

    frame = forecast.at(75)
    radii = forecast.samples(75, "tumour_radius")
    assert_allclose(frame["probability"], (frame.points[:, :1] < radii).mean(axis=1), atol=1e-6)
    assert frame["tumour_volume_low"][0] == low
    assert forecast.band([33.3])[0] < forecast.simulation.at(33.3)["tumour_volume"] < forecast.band([33.3])[1]


def test_a_forecast_has_few_frames_and_one_more_pass_gives_all_the_others(noisy_fit):
    class Counting(ThreadPoolExecutor):
        runs = 0

        def submit(self, *arguments):
            self.runs += 1
            return super().submit(*arguments)

    with Counting(1) as executor:
        forecast = noisy_fit.forecast(output_interval=None, samples=10, executor=executor)
        assert 25 < len(forecast.history()["time"]) <= 50 + len(DAYS) < len(forecast.simulation.time_values)
        before = executor.runs
        frames = [forecast.at(time) for time in forecast.simulation.time_values]
    assert executor.runs == before + 10
    assert all(frame["tumour_volume_low"] <= frame["tumour_volume"] for frame in frames)


def test_plans_share_their_samples(noisy_fit, tmp_path):
    given = [(day, 3) for day in FRACTIONS]
    plans = {"again": {"radiotherapy": [*given, (60, 8)]}, "$ as it is": {}}
    comparison = noisy_fit.compare(plans, samples=20, end_time=100)
    assert comparison.difference("$ as it is") == (0, 0, 0)  # it has nothing after the last visit
    median, low, high = comparison.difference("again")
    untreated = irradiated_volume(100, 4, **RATES)
    assert low < untreated * np.expm1(-0.05 * 8 * 1.8) < high < 0 and low < median < high
    assert "minus no treatment" in str(comparison)
    (axes,) = comparison.plot(tmp_path / "plans.png").axes
    assert len({line.get_color() for line in axes.lines if line.get_linewidth() == 2}) == 3


def test_no_treatment_keeps_what_was_given_before_the_last_visit():
    mapped = ball(dose_map=30, radiotherapy=[(day, 3) for day in (*FRACTIONS, *range(60, 65))])
    found = fit(mapped, volumes(), **RANGES)
    untreated = found.compare({"planned": {}}, samples=10).forecasts["no treatment"]
    assert_allclose(untreated.history()["tumour_volume"][-1], irradiated_volume(75, 4, **RATES), rtol=0.01)


def test_a_forecast_starts_again_from_the_last_size(noisy_fit):
    history = noisy_fit.forecast(from_latest=True, samples=20).history()
    assert history["time"][0] == 50
    assert_allclose(history["tumour_volume"][0], volumes(noise=0.05)["tumour_volume"][-1])
    assert history["tumour_volume_low"][0] < 0.97 * history["tumour_volume"][0]


def test_subjects_share_values_that_neither_determines_alone():
    control = {"day": DAYS, "tumour_volume": 4 / 3 * np.pi * 27 * np.exp(0.04 * DAYS)}
    subjects = [ball(seed_radius=3, radiotherapy=None), ball(clearance=0.2)]
    ranges = {name: RANGES[name] for name in ("growth_rate", "alpha")}
    found = fit(subjects, [control, volumes(np.array([50]))], **ranges)
    assert_allclose(list(found.values.values()), [0.04, 0.05], rtol=0.02)
    assert [each.settings["seed_radius"] for each in found.simulations] == [3, 4]
    other = found.forecast(ball(seed_radius=6, clearance=0.2), samples=10).history()
    assert_allclose(other["tumour_volume"][-1], irradiated_volume(75, 6, **RATES), rtol=0.02)


def test_dates_repeats_units_and_empty_cells_give_the_same(tmp_path):
    plain = volumes(noise=0.05)
    dates = pd.Timestamp("2026-03-02") + pd.to_timedelta(DAYS, "D")
    sizes = [repr(size).replace(".", ",") for size in plain["tumour_volume"].tolist()]
    rows = [f"{date:%d.%m.%Y};{size};;x" for date, size in zip(dates, sizes, strict=True)]
    (tmp_path / "v.csv").write_text(
        "\n".join(["Mouse 3", "Date;Tumor volume (mm³);Dead volume;Notes", *rows[::-1], "01.05.2026;;;"]),
        "utf-8",
    )
    simulation = ball(start_date="2026-03-02")
    expected = fit(simulation, plain, until=40, **RANGES).values
    assert fit(simulation, tmp_path / "v.csv", until="2026-04-11", **RANGES).values == expected
    twice = fit(simulation, pd.concat([pd.DataFrame(plain)] * 2), until=40, **RANGES).values
    assert_allclose(list(twice.values()), list(expected.values()), rtol=0.03)


def test_the_papers_model_is_fitted_on_steps_and_meshes_that_adapt():
    settings = {"seed_radius": 0.2, "end_time": 0.02, "epsilon": 0.05}
    truth = Simulation.spherical(proliferation=30, accuracy=0.001, **settings)
    days = [0.005, 0.01, 0.02]
    visits = {"day": days, "tumour_mass": [truth.at(day)["tumour_mass"][0] for day in days]}
    simulation = Simulation.spherical(proliferation="2*p", constants={"p": 5}, **settings)
    assert_allclose(fit(simulation, visits, p=(1, 100)).values["p"], 15, rtol=0.03)


def test_a_run_that_follows_another_repeats_it():
    run = Simulation.spherical(
        model="solid", seed_radius=2, edge_width=0.4, growth_rate=0.2, end_time=12
    )._run
    last = run.state(12)
    course = run.course()
    assert len(course.meshes) > 1
    assert_allclose(run.varied(run.settings, course).state(12).fields[:, 0], last.fields[:, 0], atol=1e-9)


def test_runs_that_fail_end_neither_a_fit_nor_a_forecast():
    """From a rate of 0.045 on, `death` has no value."""
    simulation = ball(
        growth_rate="g", death="0*sqrt(0.045 - g)", constants={"g": 0.01}, clearance=0.2, alpha=0.05
    )
    found = fit(simulation, volumes(noise=0.05), g=(0.005, 1))
    assert abs(found.values["g"] / 0.04 - 1) < 0.05 and "failed and were passed over" in str(found)
    with pytest.warns(SimulationWarning, match="of the 20 samples failed"):
        history = found.forecast(samples=20, death=f"0*sqrt({found.values['g'] * 1.01} - g)").history()
    assert np.isfinite(history["tumour_volume_high"]).all()
    with pytest.raises(ValueError, match=r"Every run failed.*death"):
        fit(simulation, volumes(), g=(0.05, 1))


def results_on(executor):
    simulation = ball()
    found = fit(simulation, volumes(noise=0.05), executor=executor, seed=3, **RANGES)
    swept = pvtumour.sweep(simulation, executor=executor, progress=False, alpha=[0.01, 0.1])
    return [*found.values.values(), *found.forecast(samples=10).samples(75), *swept["tumour_volume"].ravel()]


def test_threads_processes_and_a_dask_cluster_give_the_same_bits(monkeypatch):
    from dask.distributed import Client, LocalCluster

    with ThreadPoolExecutor(2) as threads:
        expected = results_on(threads)
    monkeypatch.setattr("pvtumour.fitting.workers.STARTING_SECONDS", 0.01)
    assert_array_equal(results_on(None), expected)
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        assert_array_equal(results_on(client.get_executor()), expected)


def test_a_sweep_has_an_axis_for_each_name():
    swept = pvtumour.sweep(
        ball(clearance=0.2), progress=False, growth_rate=[0.01, 0.02, 0.04], alpha=[0.05, 0.1]
    )
    assert swept["tumour_volume"].shape == (3, 2, len(swept["time"]))
    assert_allclose(swept["tumour_volume"][1, 1, -1], irradiated_volume(75, 4, 0.02, 0.1, 0.2), rtol=1e-9)


def test_the_scores_of_sizes():
    visits = {
        "day": [0, 10, 10, 20, 40],
        "tumour_volume": [268, 380, 420, 500, 1000],
        "dead_volume": [0, 0, 0, 10, 40],
    }
    scores = pvtumour.score(ball(radiotherapy=None), visits, after=20)
    assert scores["day"].tolist() == [40]
    errors = [scores[f"{kind}volume_error"][0] for kind in ("", "unchanged_", "trend_")]
    assert_allclose(errors, [4 / 3 * np.pi * 64 * np.exp(1.2) / 1000 - 1, -0.5, -0.3])
    assert_allclose(
        [scores[f"{kind}dead_volume_error"][0] for kind in ("", "unchanged_", "trend_")],
        [-40, -30, -10],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("visits", "more", "message"),
    [
        ({"day": [-1, 5], "volume": [300, 400]}, {}, "Day -1 is before start_time"),
        ({"day": [5], "tumour_volum": [400]}, {}, "'tumour_volum' is not known. Did you mean tumour_volume"),
        ({"day": [5], "volume": [-4]}, {}, "row 1.* is negative"),
        ({"day": [5], "volume": [None]}, {}, "nothing was measured"),
        ({"date": ["2026-01-05"], "volume": [400]}, {}, "needs start_date"),
        ({"day": [5], "mask": ["mask.nii"]}, {}, "spherical run has no place for a mask"),
        ({"day": [0, 5], "volume": [0.27, 0.4]}, {}, "same unit"),
        ([(5, 400)], {}, "no header"),
        ("nowhere.csv", {}, "nowhere.csv does not exist"),
        (volumes(), {"until": 0}, "needs a visit after start_time"),
        (volumes(), {"alpha": (0.5, 0.01)}, "alpha is reversed"),
        (volumes(), {"alpha": 0.1}, "needs a range of two finite numbers"),
        (volumes(), {"alpha": (-1, 1)}, "range of alpha goes too far"),
        (volumes(), {"alfa": (0, 1)}, "no setting or constant 'alfa'"),
        (volumes(), {"diffusivity": (0, 1)}, 'model="solid" has no setting diffusivity'),
        (volumes(), {"time_step": (0.1, 1)}, "not one of the model's numbers"),
        (volumes(), {"k": (0, 1)}, "No formula uses the constant k"),
        (volumes(), {"death": (0, 1)}, "death is a formula"),
        (volumes(), {"executor": 4}, "executor must be"),
        (volumes(), {"starts": 0}, "starts must be"),
    ],
)
def test_bad_input_is_refused_before_any_run(visits, more, message, monkeypatch):
    simulation = ball(constants={"k": 1}, death="0*1")
    monkeypatch.setattr("pvtumour.run.Run.varied", None)
    with pytest.raises(ValueError, match=message):
        fit(simulation, visits, **{"growth_rate": (0.01, 0.1)} | more)
