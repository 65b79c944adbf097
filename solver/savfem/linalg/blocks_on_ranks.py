"""PETSc's preconditioners for an assembled system across MPI ranks. They leave out its rank-one terms."""

from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from savfem.fem.space import Space
from savfem.linalg.assembled import Assembled
from savfem.linalg.block_multigrid import COARSEST
from savfem.linalg.distributed import assembled, stacked
from savfem.linalg.multigrid_on_ranks import Hierarchy


class PetscInverse(ABC):
    """Roughly the inverse of the last matrix that it was given. All ranks make every call."""

    def __init__(self, space: Space) -> None:
        assert space.sharing is not None
        self._space = space
        self._sharing = space.sharing
        self._pc: PETSc.PC | None = None

    @abstractmethod
    def _configure(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None: ...

    def of(self, system: Assembled) -> "PetscInverse":
        """Set it up for this system, in place of the last."""
        space = self._space
        if self._pc is not None:
            self._pc.destroy()  # collective, so it must not be left to each rank's garbage collector
        self._fields = system.shape[1]
        # Entries are as small as the cells, and PETSc's test for a zero pivot is absolute.
        self._scale = 1 / space.ranks.min(space.lumped_mass.min(initial=np.inf))
        matrix = assembled(self._sharing, space.pattern, self._scale * system.blocks.data)
        self._x, self._b = matrix.createVecs()
        self._pc = PETSc.PC().create(space.ranks.comm)
        self._pc.setOperators(matrix)
        self._configure(self._pc, matrix)
        self._pc.setUp()
        matrix.destroy()
        return self

    def __call__(self, b: np.ndarray) -> np.ndarray:
        assert self._pc is not None
        self._b.array[:] = self._scale * b.reshape(-1, self._fields)[self._sharing.owned].ravel()
        self._pc.apply(self._b, self._x)
        return self._sharing.spread(self._x.array_r.reshape(-1, self._fields)).ravel()


class Mumps(PetscInverse):
    """The full factors."""

    def _configure(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        pc.setType("lu")
        pc.setFactorSolverType("mumps")


class PetscMultigrid(PetscInverse):
    """A V-cycle with Galerkin matrices. Each rank smooths with the incomplete factors of its own rows."""

    _prolongations: list[PETSc.Mat] | None = None  # for all the fields, finest first

    def _configure(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        if self._prolongations is None:
            scalar = Hierarchy(self._space, self._sharing).prolongations
            self._prolongations = [self._for_all_fields(P) for P in scalar if P.getSize()[0] > COARSEST]
        count = len(self._prolongations)
        pc.setType("mg")
        pc.setMGLevels(count + 1)
        matrices = [matrix]
        for level, P in zip(range(count, 0, -1), self._prolongations, strict=True):
            smoother = pc.getMGSmoother(level)
            smoother.setOperators(matrices[-1])
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            smoother.getPC().setType("bjacobi")
            pc.setMGInterpolation(level, P)
            matrices.append(matrices[-1].ptap(P))
        coarsest = pc.getMGCoarseSolve()
        coarsest.setOperators(matrices[-1])
        coarsest.setType("preonly")
        coarsest.getPC().setType("redundant")
        for coarse in matrices[1:]:
            coarse.destroy()  # the levels hold on to them

    def _for_all_fields(self, P: PETSc.Mat) -> PETSc.Mat:
        starts, columns, values = P.getValuesCSR()
        rows = sparse.csr_matrix((values, columns, starts), (len(starts) - 1, P.getSize()[1]))
        blocks = sparse.kron(rows, sparse.identity(self._fields), "csr")
        return stacked(blocks, self._fields * P.getLocalSize()[1], self._space.ranks.comm)
