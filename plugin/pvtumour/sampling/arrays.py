"""What a formula can name on a mesh: the input's arrays, its boundary sets, and `boundary`."""

from typing import Any

import numpy as np
from scipy import sparse

from pvtumour.discrete.discretisation import Discretisation
from pvtumour.mesh.intake import FacetValues
from pvtumour.mesh.organ.images import are_labels

BOUNDARY = "boundary"
GIVEN = "the given array"
_MOST_LABELS = 100


class Arrays:
    """Those arrays on the finite element mesh, for one setting. Nodes and cells are in the user's order.

    A `value` that is itself an array goes by the name GIVEN, and `self.value` is then that name. All ranks
    must make it together.
    """

    def __init__(self, setting: str, value: Any, discretisation: Discretisation) -> None:
        self.setting = setting
        self.value = value
        self._discretisation = discretisation
        domain = discretisation.domain
        self._point_data = dict(domain.point_data)
        self._cell_data = dict(domain.cell_data)
        self.sets = _sets_of_all_ranks(discretisation)
        for name in self.sets:  # an array that marked only facets has left nothing but zeros in the cells
            if name in self._cell_data and not discretisation.ranks.any(_marks_any(self._cell_data[name])):
                del self._cell_data[name]
        if isinstance(value, np.ndarray):
            self.value = GIVEN
            self._point_data, self._cell_data = (
                ({GIVEN: value}, {}) if value.ndim == 1 else ({}, {GIVEN: value[0]})
            )
        self._at_nodes: dict[str, np.ndarray] = {}
        self.labels: set[str] = set()  # the point arrays that must not be blended

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self._point_data, *self._cell_data, *self.sets, BOUNDARY]))

    def hide(self, *names: str) -> None:
        """These names have another meaning in this setting, so the input's array n becomes input_n."""
        for arrays in (self._point_data, self._cell_data, self.sets):
            for name in arrays.keys() & set(names):
                arrays.setdefault(f"input_{name}", arrays.pop(name))  # type: ignore[arg-type]

    def is_cell_data(self, name: str) -> bool:
        return name in self._cell_data and name not in self._point_data

    def is_node_set(self, name: str) -> bool:
        """Whether it is a point array of only 0 and 1. All ranks must call this."""
        return name in self._point_data and not self._discretisation.ranks.any(
            not np.isin(self._point_data[name], (0, 1)).all()
        )

    def empty(self, name: str) -> np.ndarray:
        """No values, but their type and their components."""
        return (self._cell_data | self._point_data).get(name, np.empty(0))[:0]

    def prepare(self, names: list[str]) -> None:
        """Put the boundary and the sets among these names on the nodes. All ranks must call this."""
        discretisation = self._discretisation
        for name in names:
            if name in self._point_data and discretisation.choices.follows_data and self._are_labels(name):
                self.labels.add(name)
            if name in self._point_data or name in self._cell_data:
                continue
            if name in self.sets:
                values = self._set_at(name, discretisation.interpolation)
                lack = f"the boundary set {name!r} is empty: none of its faces is on the mesh that is solved"
            elif name == BOUNDARY:
                values = np.zeros(len(discretisation.points))
                values[discretisation.space.order[discretisation.boundary.cells]] = 1
                lack = "the mesh is closed, so it has no boundary"
            else:
                continue
            if not discretisation.ranks.any(
                len(self.sets[name].facets) > 0 if name in self.sets else values.any()
            ):
                raise ValueError(f"{self.setting}: {lack}. Name another place, or give a formula in x, y, z.")
            self._at_nodes[name] = discretisation.agree_on_largest(values)

    def at_nodes(self, name: str) -> np.ndarray:
        if name not in self._at_nodes:
            values = self._point_data[name]
            reals = values.astype(float) if values.dtype.kind in "biuf" else values
            self._at_nodes[name] = self._discretisation.carry_to_nodes(reals, name, name in self.labels)
        return self._at_nodes[name]

    def in_cells(self, name: str) -> np.ndarray:
        return self._discretisation.carry_to_cells(self._cell_data[name], name)

    def on_facets(self, name: str) -> np.ndarray:
        """A set's value on each facet of the boundary."""
        discretisation = self._discretisation
        corners = discretisation.boundary.cells[:, : discretisation.nodes.mesh.dimension]
        rows = [discretisation.interpolation[nodes] for nodes in discretisation.space.order[corners].T]
        return self._set_at(name, sum(rows[1:], rows[0]) / len(rows))

    def _are_labels(self, name: str) -> bool:
        values = self._point_data[name]
        discretisation = self._discretisation
        if name in discretisation.images:
            return discretisation.images[name].is_labels
        if values.dtype.kind not in "biuf" or values.ndim > 1:
            return False
        distinct = np.concatenate(discretisation.ranks.all_gather(np.unique(values)[:_MOST_LABELS]))
        return len(np.unique(distinct)) < _MOST_LABELS and are_labels(np.tile(distinct, 9))

    def _set_at(self, name: str, places: sparse.csr_matrix) -> np.ndarray:
        """At places given as averages of the domain's points. Where tags meet, the largest counts."""
        facets, tags = self.sets[name]
        starts = np.arange(len(facets) + 1) * facets.shape[1]
        corners = sparse.csr_matrix(
            (np.ones(facets.size), facets.ravel(), starts), (len(facets), places.shape[1])
        )
        shares = (places @ corners.T).tocoo()
        is_on = shares.data > 1 - 1e-9  # all of that place's weight lies on that facet
        values = np.full(places.shape[0], -np.inf)
        np.maximum.at(values, shares.row[is_on], tags[shares.col[is_on]].astype(float))
        return np.where(values == -np.inf, 0.0, values)


def _sets_of_all_ranks(discretisation: Discretisation) -> dict[str, FacetValues]:
    """A set that lies wholly on other ranks is empty here."""
    own = discretisation.domain.boundary_data
    dimension = discretisation.nodes.mesh.dimension
    empty = FacetValues(np.empty((0, dimension), int), np.empty(0))
    return {
        name: own.get(name, empty) for names in discretisation.ranks.all_gather(list(own)) for name in names
    }


def _marks_any(values: np.ndarray) -> bool:
    return values.dtype.kind not in "biuf" or bool(np.nan_to_num(values).any())
