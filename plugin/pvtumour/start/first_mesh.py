"""The adaptive mesh at time 0. The initial data are sampled anew on each refinement."""

import math
from collections.abc import Iterator

import numpy as np
import scipy  # its submodules load when they are first used

from pvtumour.discrete.choices import FILLING
from pvtumour.discrete.discretisation import Discretisation
from pvtumour.sampling.sampler import Sampler
from pvtumour.settings import formula
from pvtumour.settings.declaration import FieldValue
from pvtumour.start.initial import InitialData
from pvtumour.start.sizing import lesion_sizing
from savfem.control.audit import first_sensitivity
from savfem.control.sizing import Sizing
from savfem.fem.element import Lagrange
from savfem.fem.space import COLUMNS
from savfem.modelling.terms import Field
from savfem.stepping.filling import sharpened

_MOST_ROUNDS = 30
_MOST_HALVINGS = 3  # of the tolerance, until a mask can have both its volume and its mass
_MOST_SLACK = {1: 1, 2: 2, 3: 4}  # by dimension: where cells are cheap, an early remeshing would cost more
# The data are searched at about so many points at most for what the coarse nodes miss.
_MOST_PROBES, _FINEST_LATTICE, _PROBES_AT_ONCE = 2_000_000, {1: 400, 2: 100, 3: 30}, 200_000


def first_mesh(coarse: Discretisation, data: InitialData, sizing: Sizing) -> Discretisation:
    """A refinement of `coarse` that resolves the data."""
    samplers = []
    for field, sampler, initial in _initial_fields(coarse, data):
        if callable(sampler.value) and not np.array_equal(sampler.at_nodes(initial), initial[field.name]):
            return coarse  # it is noise, which no mesh resolves
        samplers.append(sampler)
    if coarse.choices.shows_input and not any(sampler.may_hide_features for sampler in samplers):
        return coarse  # it holds the input's arrays exactly, however rough they are
    if coarse.choices.method == FILLING:  # a lesion needs a node, but its edge does not
        return _around_lesions(_refine_around(coarse, *_features(coarse, data, 3 * sizing.width)), data)
    discretisation = _resolving(_refine_around(coarse, *_features(coarse, data, sizing.width)), data, sizing)
    for halvings in range(1, _MOST_HALVINGS + 1):
        if data.mask is None or data.mask.fits(discretisation):
            break
        discretisation = _resolving(discretisation, data, sizing, share=0.5**halvings)
    return discretisation


def _around_lesions(discretisation: Discretisation, data: InitialData) -> Discretisation:
    sizing = lesion_sizing(data.settings)
    for _ in range(_MOST_ROUNDS):
        space = discretisation.space
        smooth = data.tumour_on(discretisation)[space.order]
        wanted = sizing.wanted_levels(space, sharpened(smooth, space.weights), slack=1.2)
        if wanted is None:
            break
        assert space.forest
        if (finer := discretisation.adapted(np.maximum(wanted, space.forest.levels))) is discretisation:
            break
        discretisation = finer
    return discretisation


def _resolving(
    discretisation: Discretisation, data: InitialData, sizing: Sizing, share: float = 1.0
) -> Discretisation:
    """Refined until the fields have that share of the error that is allowed at first."""
    for _ in range(_MOST_ROUNDS):
        space = discretisation.space
        fields = np.zeros((space.size, COLUMNS))
        largest = {}
        for field, _, initial in _initial_fields(discretisation, data):
            fields[space.numbers, field.column] = initial[field.name]
            largest[field.name] = initial[field.name].max()
        if np.abs(fields).max() > 1e50:  # errors would overflow, and the start or first step will refuse
            break
        # The first mesh may miss the tolerance: that error fades, unless growth feeds on it.
        phi = first_sensitivity(data.settings.unsampled_model(), largest)
        slack = np.clip(2 / phi, 1, _MOST_SLACK[space.element.dimension])
        loosened = sizing.loosened(phi)
        errors = loosened.errors(space, fields) / (share * slack) ** 2
        if not (loosened.is_too_coarse(space, 1.5 * errors) or sizing.misses_tail(space, fields)):
            break
        # Nothing is merged, as data on coarser cells might hide what was found.
        assert space.forest
        wanted = np.maximum(loosened.wanted_levels(space, errors, fields), space.forest.levels)
        if (finer := discretisation.adapted(wanted)) is discretisation:
            break
        discretisation = finer
    return discretisation


def _initial_fields(
    discretisation: Discretisation, data: InitialData
) -> Iterator[tuple[Field, Sampler, dict[str, np.ndarray]]]:
    """Each evolving field, its sampler, and the nodal values of all the fields so far."""
    initial: dict[str, np.ndarray] = {}
    for field in data.settings.model_class.evolving():
        sampler = data.sampler(field, discretisation, initial)
        initial[field.name] = sampler.at_nodes(initial)
        yield field, sampler, initial


def _features(coarse: Discretisation, data: InitialData, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Places that need a node, and the size of cell that gives them one, in the user's units."""
    tumour = data.settings.initial_tumour
    seeds = formula.seeds_in(tumour if isinstance(tumour, str) else "")
    places = [seeds[:, :3]]
    sizes = [np.abs(seeds[:, 3]) + coarse.seed_width]

    nodes = coarse.nodes
    mesh = coarse.nodes.mesh
    d = mesh.dimension
    cell_sizes = _cell_sizes(coarse)
    affordable = int((_MOST_PROBES / len(mesh.cells) * math.factorial(d)) ** (1 / d)) - d // 2
    needed = math.ceil(2 * cell_sizes.max() / (width * coarse.length_scale))
    divisions = min(affordable, needed, _FINEST_LATTICE[d])
    if divisions > nodes.element.degree:
        lattice = Lagrange(d, divisions).lattice / divisions
        basis = nodes.element.values(lattice)
        count = _PROBES_AT_ONCE // len(lattice)
        for field, sampler, initial in _initial_fields(coarse, data):
            if not sampler.may_hide_features or _is_only_seeds(sampler.value):
                continue
            at_nodes = initial[field.name]
            gaps = []
            where = []
            for first in range(0, len(mesh.cells), count):
                cells = slice(first, first + count)
                interpolant = np.einsum("ci,qi->cq", at_nodes[nodes.cells[cells]], basis)
                missed = np.abs(sampler.in_cells(initial, cells, lattice, read_images=True) - interpolant)
                gaps.append(missed.max(axis=1))
                where.append(missed.argmax(axis=1))
            gap = np.concatenate(gaps)
            probe = np.concatenate(where)
            found = np.flatnonzero(
                gap > 0.25 * max(np.ptp(at_nodes), gap.max(), 1e-9 * np.abs(at_nodes).max())
            )
            places.append(np.einsum("cv,cvk->ck", lattice[probe[found]], mesh.points[mesh.cells[found]]))
            sizes.append(cell_sizes[found] / divisions * nodes.element.degree)
    return np.concatenate(places), np.concatenate(sizes)


def _is_only_seeds(value: FieldValue) -> bool:
    """Those say where they are."""
    return isinstance(value, str) and formula.is_only_seeds(value)


def _refine_around(coarse: Discretisation, places: np.ndarray, sizes: np.ndarray) -> Discretisation:
    """Until the cells at each place are no larger than its size."""
    if not len(places):
        return coarse
    tree = scipy.spatial.KDTree(places)
    forest = coarse.forest
    assert forest is not None
    coarsest = forest
    coarse_sizes = _cell_sizes(coarse)
    d = forest.base.dimension
    for _ in range(_MOST_ROUNDS):
        corners = forest.mesh.points[forest.mesh.cells]
        centres = corners.mean(axis=1)
        distance, nearest = tree.query(centres)
        is_near = distance <= 1.001 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        around = coarsest.cells_at(forest.starts)
        cell_sizes = coarse_sizes[around] * 0.5 ** ((forest.levels - coarsest.levels[around]) / d)
        marked = is_near & (cell_sizes > 1.2 * sizes[nearest])
        if not marked.any():
            break
        forest = coarse.forest_with(forest, forest.levels + (d * marked).astype(np.uint8))
    return coarse.on(forest)


def _cell_sizes(discretisation: Discretisation) -> np.ndarray:
    space = discretisation.space
    return space.sizes[space.cell_numbers] * discretisation.length_scale
