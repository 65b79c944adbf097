"""How far a run is from one subject's visits, as residuals whose noise `noise` can estimate."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from pvtumour.fitting.noise import Kind, Term
from pvtumour.fitting.patches import Density, Outline, Window, usual_radius
from pvtumour.fitting.visits import DENSITY, MASK, Visit
from pvtumour.run import Run
from savfem.state import State

OUTLINE = "outline"
FLOOR = 0.02  # of the median. It is added to a volume before the logarithm, since a visit may find none.
# As how many measurements all the patches of a scan count. A mask hides the tail, and what the start gets
# wrong about that shows in the shape at every visit. So its shape decides only what sizes leave open.
PATCHES_WORTH = {MASK: 0.1, DENSITY: 3.0}


class Gauge(Protocol):
    def residuals(self, run: Run, state: State) -> np.ndarray: ...


class Reading(NamedTuple):
    """What was measured in one way on one day."""

    day: float
    gauge: Gauge
    terms: list[Term]  # one for each residual


@dataclass(frozen=True)
class Number:
    """A field array. With a `floor`, it is compared by ratio."""

    name: str
    floor: float | None
    measured: float = 0.0  # as `scaled` gives it

    def scaled(self, value: float) -> float:
        return value if self.floor is None else math.log(max(value, 0) + self.floor)

    def residuals(self, run: Run, state: State) -> np.ndarray:
        return np.array([self.scaled(state.diagnostics[self.name]) - self.measured])


@dataclass(frozen=True)
class Margin:
    """The first mask is a measurement like the others, and `initial_margin` is its error."""

    def residuals(self, run: Run, state: State) -> np.ndarray:
        return np.array([run.settings.initial_margin])


@dataclass(frozen=True, eq=False)
class Misfit:
    readings: list[Reading]  # by day
    widest_margin: float  # of a first mask that may be off, or else 0

    @classmethod
    def of(cls, visits: Sequence[Visit], run: Run) -> "Misfit":
        readings = list(_of_numbers(visits))
        start = run.settings.start_time
        scans = [(visit.day, scan) for visit in visits for scan in visit.scans]
        widest_margin = 0.0
        if scans:
            window = Window.around([scan for _, scan in scans], run)
            voxel = math.prod(scans[0][1].grid.spacing[window.axes]) ** (1 / len(window.axes))
            radius = usual_radius([scan for _, scan in scans], window)
            of_masks = Kind(OUTLINE, voxel / 4, voxel / 20)
            if run.starts_from_mask and any(scan.kind == MASK for _, scan in scans):
                readings.append(Reading(start, Margin(), [Term(of_masks, OUTLINE)]))
                first = run.state(start).diagnostics["tumour_volume"] / window.voxel_measure
                widest_margin = float(window.radius(first)) / 2
            for day, scan in scans:
                if day == start and run.settings.initial_tumour is not None:
                    continue  # it is the initial data
                gauge = Outline.of(scan, window, radius) if scan.kind == MASK else Density.of(scan, window)
                kind = of_masks if scan.kind == MASK else Kind(scan.kind, 0.03, 0.003)
                readings.append(
                    Reading(day, gauge, _patch_terms(kind, len(gauge.counts), PATCHES_WORTH[scan.kind]))
                )
        return cls(sorted(readings, key=lambda reading: reading.day), widest_margin)

    @property
    def terms(self) -> list[Term]:
        return [term for reading in self.readings for term in reading.terms]

    def residuals(self, run: Run) -> np.ndarray:
        found = []
        for day, readings in groupby(self.readings, key=lambda reading: reading.day):
            state = run.state(day, keep=False)
            found += [reading.gauge.residuals(run, state) for reading in readings]
        return np.concatenate(found)


def is_by_ratio(name: str) -> bool:
    """Whether the error of measuring it grows with its size."""
    return name.endswith(("volume", "mass"))


def _of_numbers(visits: Sequence[Visit]) -> Iterator[Reading]:
    """Repeats of a day are averaged."""
    columns: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for visit in visits:
        for name, value in visit.values.items():
            columns[name][visit.day].append(value)
    radii = [value for visit in visits for name, value in visit.values.items() if name.endswith("_radius")]
    for name, days in columns.items():
        sizes = np.abs(np.concatenate(list(days.values())))
        if is_by_ratio(name):
            unread = Number(name, FLOOR * float(np.median(sizes[sizes > 0])) if sizes.any() else 1e-9)
            kind = Kind(name, 0.1, 0.005)
        else:
            unread = Number(name, None)
            is_radius = name.endswith("_radius")  # all of them come from one picture
            size = (max(radii) if is_radius else sizes.max()) or 1.0
            kind = Kind("radius" if is_radius else name, 0.04 * size, 0.002 * size)
        for day, values in days.items():
            scaled = np.array([unread.scaled(value) for value in values])
            term = Term(kind, name, math.sqrt(len(values)), 1.0, len(values) * scaled.var(), len(values) - 1)
            yield Reading(day, Number(name, unread.floor, float(scaled.mean())), [term])


def _patch_terms(kind: Kind, patches: int, worth: float) -> list[Term]:
    share = min(worth, patches - 1) / patches
    of_shape = Term(kind, None, math.sqrt(share), share)
    return [Term(kind, kind.name), *[of_shape] * patches]
