"""The models in days, their fit and their forecast, in runs of the plain solver on voxels."""

import resource
import runpy
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pyvista as pv

import pvtumour
from pvtumour import Simulation
from verification import bands, measured
from verification.page import Criterion, Section
from verification.patient import DAYS, RANGES, UNTIL, WRITER, WRONG_BY, patient, patient_file

ORGAN = Path(__file__).parents[1] / "examples/organ"


def measure() -> Section:
    """The peak of the memory is the whole process's, so this benchmark comes first."""
    patient().at(DAYS[1])  # loads the kernels
    running = min(_first_answer(patient()) for _ in range(3))
    guess = patient(factors=WRONG_BY)
    start = perf_counter()
    fit = pvtumour.fit(guess, patient_file("visits.csv"), until=UNTIL, progress=False, **RANGES)
    fitting = perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    criteria = [
        _in_baselines("The patient for 270 days, once meshed", running, 0.2),
        _in_baselines("Its fit of four values", fitting, 12),
        _in_baselines("A forecast with its band", _seconds(fit.forecast().history), 12),
        Criterion("The fit's memory, in GB", [gigabytes], high=2),
    ]
    if measured.FOLDER:
        group = measured.spheroids("983b", 5000)
        seconds = _seconds(lambda: pvtumour.fit(*group, progress=False, **measured.SPHEROID_RANGES))
        criteria.append(_in_baselines("A fit of seven values to real spheroids", seconds, 6))
    return Section(criteria, [])


def measure_kidney() -> Section:
    simulation = Simulation(
        ORGAN / "scan.nii.gz",
        domain=ORGAN / "kidney.nii.gz",
        initial_tumour=ORGAN / "tumour.nrrd",
        cell_size=2.5,
        model="solid",
        end_time=np.log(3) / 0.03,
        cache_megabytes=0,
    )
    return Section(
        [_in_baselines("A `solid` tumour in the kidney, until it has tripled", _first_answer(simulation), 3)],
        [],
    )


def measure_tenfold() -> Section:
    criteria = []
    for name, work in (("voxels", _with_voxels), ("visits", _with_visits), ("samples", _with_samples)):
        work(1)
        times = [_seconds(lambda work=work, factor=factor: work(factor)) for factor in (1, 10)]  # type: ignore[misc]
        peaks = [_peak(work, factor) for factor in (1, 10)]
        ratios = [times[1] / times[0], peaks[1] / peaks[0]]
        criteria.append(Criterion(f"Time and memory at ten times the {name}", ratios, high=10, style=".1f"))
    return Section(criteria, [])


def _with_voxels(factor: int) -> None:
    scan = pv.ImageData(dimensions=(25, 25, 24 * factor + 1), spacing=(2, 2, 2))
    Simulation(scan, model="invasive", seed_radius=10, end_time=100).at(100)


def _with_visits(factor: int) -> pvtumour.Fit:
    days = np.linspace(0, 50, 10 * factor + 1)
    visits = {"day": days, "volume": [bands.irradiated_volume(day, 4, 0.04, 0, 0) for day in days]}
    simulation = Simulation.spherical(model="solid", seed_radius=4, end_time=50)
    with ThreadPoolExecutor(1) as alone:
        return pvtumour.fit(simulation, visits, executor=alone, progress=False, growth_rate=(0.005, 0.2))


def _with_samples(factor: int) -> None:
    with ThreadPoolExecutor(1) as alone:
        _with_visits(1).forecast(samples=10 * factor, executor=alone).history()


def _first_answer(simulation: Simulation) -> float:
    return _seconds(lambda: simulation.at(simulation.time_values[-1]))


def _seconds(work: Callable[[], Any]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def _peak(work: Callable[[int], Any], factor: int) -> int:
    tracemalloc.start()
    work(factor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _in_baselines(subject: str, seconds: float, most: float) -> Criterion:
    run = runpy.run_path(str(WRITER))["baseline"]
    baseline = min(_seconds(run) for _ in range(2))
    return Criterion(f"{subject}: {seconds:.3g} s against {baseline:.3g} s", [seconds / baseline], high=most)
