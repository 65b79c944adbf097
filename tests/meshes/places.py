"""Where a run has its tumour at time 0."""

import numpy as np
import pytest
from building import measures

from pvtumour import Simulation

QUIET = pytest.mark.filterwarnings("ignore:The interface is too thin")


def start(mesh, **settings):
    """On the mesh as it was read, and with masks as they are."""
    return Simulation(mesh, **{"scheme": "euler"} | settings).at(0)


def found_in(frame):
    (cells,) = frame.cells_dict.values()
    sizes = measures(frame.points, cells)
    u, x, corners = frame["u"][cells], frame.points[cells], cells.shape[1]
    volume = sizes @ u.mean(axis=1)
    moments = u.sum(axis=1)[:, None] * x.sum(axis=1) + np.einsum("cv,cvk->ck", u, x)
    return {
        "dimension": corners - 1,
        "measure": sizes.sum(),
        "tumour_volume": volume,
        "tumour_centroid": sizes @ moments / (corners * (corners + 1) * volume),
    }


def assert_tumour(frame, volume, centroid, share=1e-6):
    found = found_in(frame)
    assert found["tumour_volume"] == pytest.approx(volume, rel=share)
    np.testing.assert_allclose(found["tumour_centroid"], centroid, atol=share * volume ** (1 / 3))
