"""The coarsest mesh that resolves the coefficients. An adaptive mesh never falls below it.

The error of the fields says nothing of a vessel that lies between the nodes, for they never feel it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.model import coefficient_samplers
from pvtumour.sampling.probes import probe, spacing_for
from pvtumour.sampling.pulses import named_times
from pvtumour.sampling.sampler import TIME, Sampler, Variables
from pvtumour.settings import Settings

FIRST_PROBES = {1: 20_000, 2: 400_000, 3: 1_000_000}  # in the whole domain. What lies between them is missed.
LEAST_IN_A_CELL = 32  # probes
MORE_CELLS = {1: 1000, 2: 30_000, 3: 60_000}  # at most, or as many as the input has. Noise would take any.
# The tumour meets only a part of the domain, where the error may be larger. But in a solid, cells are dear.
SHARES = {1: 0.1, 2: 0.25, 3: 1.0}
_MOST_ROUNDS = 12
_MOST_TIMES = 6
_FIELD_VALUES = 0.1, 0.9


def resolving_coefficients(coarse: Discretisation, settings: Settings, tolerance: float) -> Discretisation:
    """Refined until each coefficient's errors, over its variation, add up to a share of `tolerance`."""
    tolerance *= SHARES[coarse.extent.dimension]
    parameters = settings.model_class.parameters
    discretisation = coarse
    most_cells = len(coarse.measures) + max(len(coarse.measures), MORE_CELLS[coarse.extent.dimension])
    for _ in range(_MOST_ROUNDS):
        forest = discretisation.forest
        assert forest is not None
        errors = np.zeros(len(forest.levels))
        for sampler in coefficient_samplers(discretisation, settings):
            if sampler.may_hide_features and parameters[sampler.name].lives_on != "boundary":
                errors = np.maximum(errors, _errors(sampler, discretisation, settings, tolerance))
        # The worst cells, which hold most of the error, as far as there is room.
        worst = np.argsort(-errors, kind="stable")
        count = np.searchsorted(np.cumsum(errors[worst]), 0.8 * errors.sum()) + 1
        room = (most_cells - len(errors)) // 2 ** (forest.base.dimension + 1)
        if not errors.any() or room <= 0:
            break
        wanted = forest.levels.copy()
        wanted[worst[: min(count, room)]] += forest.base.dimension
        discretisation = discretisation.adapted(wanted)
    return discretisation


def _errors(
    sampler: Sampler, discretisation: Discretisation, settings: Settings, tolerance: float
) -> np.ndarray:
    """Each cell's share of the allowed error, or zeros if they add up to less than that."""
    is_region = settings.model_class.parameters[sampler.name].lives_on == "region"
    errors = np.zeros(len(discretisation.measures))
    for variables in _circumstances(sampler, discretisation, settings):
        with suppress(ValueError):  # it need only make sense at the nodes, and at the run's own fields
            shares = _relative_errors(sampler, discretisation, variables, is_region) / tolerance
            if shares.sum() > 1:
                errors = np.maximum(errors, shares)
    return errors


def _relative_errors(
    sampler: Sampler, discretisation: Discretisation, variables: Variables, is_region: bool
) -> np.ndarray:
    """|∫ c − Ic| in each cell, over ∫ |c − its median|, for the interpolant Ic."""
    nodes = discretisation.nodes
    measures = discretisation.measures
    dimension = nodes.mesh.dimension
    at_nodes = sampler.values(variables)
    in_cells = at_nodes if sampler.uses_cells else at_nodes[nodes.cells]
    background = np.median(at_nodes)

    spacing = spacing_for(discretisation, FIRST_PROBES[dimension])
    errors = np.zeros(len(measures))
    variation = 0.0
    assert discretisation.forest
    is_refined = discretisation.forest.levels > 0
    for cells, least in ((np.flatnonzero(~is_refined), 1), (np.flatnonzero(is_refined), LEAST_IN_A_CELL)):
        for probes in probe(sampler, discretisation, spacing, cells, variables, least):
            basis = nodes.element.values(probes.barycentric)
            missed = probes.values - np.einsum("ci,qi->cq", in_cells[probes.cells], basis)
            errors[probes.cells] = np.abs((probes.weights * missed).sum(axis=1))
            variation += (probes.weights * np.abs(probes.values - background)).sum()

    # Nodes that are closer still than the voxels would only resolve those.
    images = [discretisation.images[name] for name in sampler.arrays_used if name in discretisation.images]
    voxel = min((image.resolution for image in images), default=0.0)
    finest = (1.01 * voxel * nodes.element.degree) ** dimension / math.factorial(dimension)
    if is_region and at_nodes.any():  # its wall need not lie more exactly than a front does
        finest = max(finest, (discretisation.seed_width / 3) ** dimension / math.factorial(dimension))
    errors[measures < finest] = 0
    if not variation:  # what only nodes have, as x == 1 does, is meant for them
        return np.zeros_like(errors)
    return errors / max(variation, 1e-6 * abs(background) * measures.sum(), 1e-300)


def _circumstances(
    sampler: Sampler, discretisation: Discretisation, settings: Settings
) -> Iterator[Variables]:
    """A few values of the time and of the fields that it uses. They must not depend on the end time."""
    size = len(discretisation.points)
    options: dict[str, list[np.ndarray | float]] = {
        name: [np.full(size, value) for value in _FIELD_VALUES] for name in sampler.variables
    }
    if TIME in options:
        later = settings.steps.output_interval * np.array([0, 10, 50])
        times = np.union1d(named_times(sampler), settings.start_time + later)
        options[TIME] = _most_different(sampler, times)
    for values in product(*options.values()):
        yield dict(zip(options, values, strict=True))


def _most_different(sampler: Sampler, times: np.ndarray) -> list[np.ndarray | float]:
    """The first few of these times at which the coefficient is not as at an earlier one."""
    with suppress(ValueError):
        _, firsts = np.unique(sampler.over_time(times, places=2000), axis=0, return_index=True)
        times = times[np.sort(firsts)]
    return times[:_MOST_TIMES].tolist()
