"""The direct solver for a single line, whose matrices are narrow bands."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from savfem.linalg.assembled import Assembled
from savfem.linalg.direct import DirectSolver


class BandedSolver(DirectSolver):
    """See `DirectSolver`."""

    def _factorised(self, assembled: Assembled) -> Callable[[np.ndarray], np.ndarray]:
        pattern = self.space.pattern
        count = assembled.shape[1]
        fields = np.arange(count)
        rows = count * pattern.rows().astype(np.intp)[:, None, None] + fields[:, None]
        columns = count * pattern.columns.astype(np.intp)[:, None, None] + fields
        below = rows - columns
        width = int(below.max())

        # The shells of a ball differ in volume by many decades, which would mislead the pivoting.
        scale = np.repeat(1 / self.space.lumped_mass, count)
        band = np.zeros((3 * width + 1, assembled.size), order="F")
        band[2 * width + below, columns] = scale[rows] * assembled.blocks.data
        factors, pivots, zero_pivot = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if zero_pivot:
            raise np.linalg.LinAlgError("The matrix is singular.")
        return lambda b: lapack.dgbtrs(factors, width, width, scale * b, pivots)[0]
