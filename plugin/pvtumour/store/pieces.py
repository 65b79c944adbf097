"""Share out the files of a partitioned mesh, so that no rank reads more than its own part."""

import warnings
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkMultiBlockDataSet

from pvtumour.mesh.intake import take_in
from pvtumour.mesh.readers import read_mesh
from pvtumour.run import Run
from pvtumour.settings import Settings
from pvtumour.store import vtu
from savfem.errors import warn
from savfem.parallel.ranks import Ranks


def run_on_pieces(paths: list[Path], settings: Settings, ranks: Ranks, **stored: Any) -> Run:
    """A run on the mesh that these files make up together. `stored` is passed to `Run`."""
    if ranks.size == 1:
        return _set_up(paths, settings, ranks, stored)
    with warnings.catch_warnings(record=True) as doubts:
        run = _set_up(paths, settings, ranks, stored)
    # Only one rank speaks, and a fault may lie in another's piece.
    everyones = ranks.all_gather([str(doubt.message) for doubt in doubts])
    for message in dict.fromkeys(chain.from_iterable(everyones)):
        warn(message)
    return run


def _set_up(paths: list[Path], settings: Settings, ranks: Ranks, stored: dict[str, Any]) -> Run:
    if len(paths) == 1:
        with ranks.together():
            whole = read_mesh(paths[0], settings.trust_header) if ranks.rank == 0 else vtkMultiBlockDataSet()
        return Run(whole, settings, ranks, on_first=True, **stored)
    with ranks.together():
        filled = [path for path in paths if not vtu.is_empty(path)] if ranks.rank == 0 else []
    filled = ranks.broadcast(filled)
    with ranks.together():
        share = _read_share(filled, ranks)
    return Run(share, settings, ranks, **stored)


def _read_share(paths: list[Path], ranks: Ranks) -> vtkDataObject:
    """Neighbouring pieces tend to have neighbouring numbers, so each rank takes a stretch of them."""
    starts = [rank * len(paths) // ranks.size for rank in range(ranks.size + 1)]
    start, stop = starts[ranks.rank : ranks.rank + 2]
    if paths and (readers := starts.count(start)) > 1:  # there are more ranks than pieces
        return _slab(read_mesh(paths[start]), ranks.rank - starts.index(start), readers)
    blocks = vtkMultiBlockDataSet()
    for index, path in enumerate(paths[start:stop]):
        blocks.SetBlock(index, read_mesh(path))
    return blocks


def _slab(piece: vtkDataObject, index: int, count: int) -> vtkDataObject:
    """One of `count` equal parts of a piece, cut across its longest side."""
    domain = take_in(piece, piece=True)
    if not len(domain.cells):
        return piece
    along = domain.points[:, np.ptp(domain.points, axis=0).argmax()][domain.cells].sum(axis=1)
    rows = np.sort(np.array_split(np.argsort(along, kind="stable"), count)[index])
    return domain.part(rows).to_grid(with_facets=True)
