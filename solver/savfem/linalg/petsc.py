"""A step's system across MPI ranks, with PETSc's GMRES, and our operator and preconditioners on each piece.

Vectors have a row for each node of the piece. In a solution, shared nodes have the same values on all their
ranks. In a residual, the owner has the sum and the others have 0.
"""

import math
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from savfem._kernels import vectors
from savfem._kernels.threads import pool
from savfem.errors import StepError
from savfem.fem.space import Space
from savfem.linalg.coarsening import GET_PYAMG, has_pyamg
from savfem.linalg.factorised_on_ranks import FactorisedOnRanks
from savfem.linalg.fused import Blocks, FusedOperator, Layout
from savfem.linalg.gmres import MOST_GAIN, RESTART, Defect, Gmres, Preconditioner
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.multigrid_on_ranks import MultigridOnRanks
from savfem.linalg.system import PENALTY, Guess, Solution, System
from savfem.parallel.matrices import assembled
from savfem.parallel.sharing import Sharing


class PetscSolver(IterativeSolver):
    """The methods of a single process, and last a distributed factorisation if PETSc has one."""

    def __init__(self, space: Space, sharing: Sharing, tolerance: float) -> None:
        if space.ranks.any(not has_pyamg()):
            raise ValueError(f"A run across MPI ranks needs PyAMG. {GET_PYAMG}")
        super().__init__(space, tolerance)
        pool.size = 1  # the other cores belong to the other ranks
        self._sharing, self._gmres, self._can_factorise = sharing, _PetscGmres(space), False
        has_mumps = PETSc.Sys.hasExternalPackage("mumps")
        self._methods = [
            (FactorisedOnRanks, RESTART),
            (MultigridOnRanks, 5 * RESTART),
            (_Mumps, 5 * RESTART) if has_mumps else (MultigridOnRanks, 100 * RESTART),
        ]

    def solve(self, system: System, guess: Guess) -> Solution:
        if not self._layout(system.equations).covers(system):
            raise StepError("This scheme's equations are not supported across MPI ranks. Use one rank.")
        # The step before may have been taken by a single process, which has one method more.
        solution = super().solve(system, guess._replace(method=min(guess.method, len(self._methods) - 1)))
        self._sharing.halo.fetch(solution.fields)  # or the copies could drift apart by round-off
        return solution

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        mass = assembled(self._sharing, self.space.pattern, self.space.mass)
        x, b = mass.createVecs()
        b.array[:] = self._sharing.collect(load)
        ksp = PETSc.KSP().create(self.space.ranks.comm)
        ksp.setOperators(mass)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(rtol=1e-13)
        ksp.solve(b, x)
        has_failed = ksp.getConvergedReason() < 0
        ksp.destroy()
        mass.destroy()
        if has_failed:
            raise StepError(
                "The solve for the initial state does not converge. Check the size of the initial data."
            )
        return self._sharing.spread(x.array)

    def _preconditioner(self, kind: type) -> Preconditioner:
        return kind(self.space, self._sharing)

    def _operator(self, system: System, layout: Layout) -> FusedOperator:
        return _SharedOperator(self.space, system, layout, self._gmres.weights, self._sharing)

    def _diagonals(self, system: System) -> dict[str, np.ndarray]:
        return {name: self._sharing.add(shares) for name, shares in system.diagonals().items()}


class _SharedOperator(FusedOperator):
    def __init__(
        self, space: Space, system: System, layout: Layout, weights: np.ndarray, sharing: Sharing
    ) -> None:
        super().__init__(space, system, layout, weights)
        self._sharing = sharing

    def _norm(self, squares: float, shares: np.ndarray) -> float:
        """Shares all but cancel in a small residual, so the kernel's `squares` say nothing of their sum."""
        self._sharing.halo.merge(shares)
        shares[self._sharing.halo.copies] = 0
        squares = pool.run(
            vectors.combine, self._space.spans, shares[None], np.empty(0), shares, self._weights
        )
        return math.sqrt(self._space.ranks.sum(squares))


class _PetscGmres(Gmres):
    """Good corrections are taken as they are. PETSc's GMRES does the rest."""

    good_correction: ClassVar[float] = 0.1  # its iterations cost more than our own

    def __init__(self, space: Space) -> None:
        self.weights, (self.residual, self._spare) = np.ones(space.size), np.zeros((2, space.size, 4))
        self._directions = np.zeros((1, space.size, 4), np.float32)
        self._comm = space.ranks.comm
        self._load = PETSc.Vec().createMPI((4 * space.size, None), comm=self._comm)
        self._correction = self._load.duplicate()

    def cycle(
        self, defect: Defect, precondition: Preconditioner, x: np.ndarray, norm: float, target: float
    ) -> tuple[int, float]:
        r, w, z = self.residual, self._spare, self._directions[0]
        size, least = norm, MOST_GAIN * norm  # the residual is norm/size × r
        for count in range(1, RESTART):
            precondition(r, 1 / size, z)
            left_over = defect(r, 1 / size, z, w)
            if left_over < 1:
                self._add(self._directions, [norm], x)
                r, w, size, norm = w, r, left_over, norm * left_over
            if norm <= max(target, least):
                return count, max(norm, least)
            if not self._is_plain(left_over, norm / min(left_over, 1), target):
                break
        # With a norm of 1, single precision neither overflows nor underflows.
        more, gain = self._solve(defect, precondition, r / size, max(target, least) / norm, RESTART - count)
        x -= norm * self._correction.array_r.reshape(-1, 4)
        return count + more, max(norm * gain, least)

    def _solve(
        self, defect: Defect, precondition: Preconditioner, r: np.ndarray, aim: float, most: int
    ) -> tuple[int, float]:
        """The iterations and their gain. PETSc's inner product has no weights, so r takes their roots."""
        shell, sizes = _Shell(defect, precondition, self.weights), self._load.getSizes()
        operator = PETSc.Mat().createPython((sizes, sizes), shell, self._comm)
        operator.setUp()
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(operator)
        ksp.setType("fgmres")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(shell)
        ksp.setTolerances(rtol=min(aim, 0.5), atol=0, divtol=1e30, max_it=most)
        self._load.array[:] = (shell.roots * r).ravel()
        try:
            ksp.solve(self._load, self._correction)
            return ksp.getIterationNumber(), ksp.getResidualNorm() if ksp.reason > 0 else math.inf
        finally:  # collective, so it must not be left to each rank's garbage collector
            ksp.destroy()
            operator.destroy()


class _Shell:
    """What PETSc calls: a matrix that is −roots × A, and the preconditioner for it."""

    def __init__(self, defect: Defect, precondition: Preconditioner, weights: np.ndarray) -> None:
        self._defect, self._precondition = defect, precondition
        self.roots = np.sqrt(weights).repeat(4).reshape(-1, 4)
        self._r, self._z = np.empty_like(self.roots), np.zeros(self.roots.shape, np.float32)

    def apply(self, _pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        np.divide(r.array_r.reshape(-1, 4), self.roots, out=self._r)
        self._precondition(self._r, -1.0, self._z)
        self._defect(self._r, 0.0, self._z, self._r)  # which also clears z where values are held
        z.array_w[:] = self._z.ravel()

    def mult(self, _matrix: PETSc.Mat, _z: PETSc.Vec, y: PETSc.Vec) -> None:
        """A flexible method that starts from 0 only ever multiplies what `apply` has just returned."""
        np.multiply(self._r, self.roots, out=y.array_w.reshape(-1, 4))


class _Mumps:
    """The whole matrix but for its rank-one term, factorised at every step."""

    is_costly: ClassVar[bool] = False

    def __init__(self, space: Space, sharing: Sharing) -> None:
        self._space, self._sharing = space, sharing
        self._pc = PETSc.PC().create(space.ranks.comm)

    @staticmethod
    def suits(blocks: Blocks) -> bool:
        return True

    def prepare(self, blocks: Blocks) -> None:
        space = self._space
        values = space.mass, space.stiffness, blocks.exchange.values, *(m.values for _, m in blocks.others)
        entries = np.einsum("mk,mab->kab", values, [*blocks.fused, *(block for block, _ in blocks.others)])
        if held := blocks.held:
            entries[space.pattern.diagonal_slots[held.nodes], held.field, held.field] *= PENALTY
        matrix = assembled(self._sharing, space.pattern, entries)
        self._x, self._b = matrix.createVecs()
        self._pc.destroy().create(space.ranks.comm)
        self._pc.setType("lu")
        self._pc.setOperators(matrix)
        self._pc.setFactorSolverType("mumps")
        self._pc.setUp()
        matrix.destroy()

    def __call__(self, r: np.ndarray, scale: float, z: np.ndarray) -> None:
        self._b.array[:] = scale * r[self._sharing.owned, :3].ravel()
        self._pc.apply(self._b, self._x)
        z[self._sharing.owned, :3] = self._x.array_r.reshape(-1, 3)
        self._sharing.halo.fetch(z)
