"""A step's system across MPI ranks, with PETSc's GMRES, and our operator and preconditioners on each piece.

Vectors have a row for each node of the piece. In a solution, shared nodes have the same values on all their
ranks. In a residual, the owner has the sum and the others have 0.
"""

import math
from typing import Any, ClassVar

import numpy as np
from petsc4py import PETSc

from savfem._kernels.threads import pool
from savfem.errors import StepError
from savfem.fem.space import Space
from savfem.linalg.block_solver import BlockSolver
from savfem.linalg.blocks_on_ranks import Mumps, PetscMultigrid
from savfem.linalg.coarsening import GET_PYAMG, has_pyamg
from savfem.linalg.distributed import assembled
from savfem.linalg.factorised_on_ranks import FactorisedOnRanks
from savfem.linalg.gmres import MOST_GAIN, RESTART, Defect, Gmres, Precondition
from savfem.linalg.iterative import IterativeSolver
from savfem.linalg.multigrid_on_ranks import MultigridOnRanks
from savfem.linalg.system import Guess, Solution, System, not_converged


class PetscSolver(IterativeSolver):
    """The kernels' methods as in a single process. PETSc's take any blocks, and last MUMPS factorises."""

    def __init__(self, space: Space, tolerance: float) -> None:
        if space.ranks.any(not has_pyamg()):
            raise ValueError(f"A run across MPI ranks needs PyAMG. {GET_PYAMG}")
        super().__init__(space, tolerance)
        pool.size = 1  # the other cores belong to the other ranks
        assert space.sharing is not None
        self._sharing = space.sharing
        self._can_factorise = PETSc.Sys.hasExternalPackage("mumps")
        self._methods = [
            (FactorisedOnRanks, RESTART),
            (MultigridOnRanks, (5 if self._can_factorise else 100) * RESTART),
        ]
        self._blocks = BlockSolver(space, self.tolerance, PetscMultigrid(space).of, self._new_gmres)
        self._factors = BlockSolver(space, self.tolerance, Mumps(space).of, self._new_gmres)

    def solve(self, system: System, guess: Guess) -> Solution:
        solution = super().solve(system, guess)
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

    def _new_gmres(self, rows: int, precision: type, restart: int) -> Gmres:
        return _PetscGmres(rows, precision, restart, self.space.ranks.comm)

    def _factorise(self, system: System, guess: Guess) -> Solution:
        if goal := system.goal:
            system = system._replace(goal=goal._replace(is_like_last=False))
        solution = self._factors.solve(system, guess)
        if solution is None:
            raise not_converged()
        return solution


class _PetscGmres(Gmres):
    """Good corrections are taken as they are. PETSc's GMRES does the rest."""

    good_correction: ClassVar[float] = 0.1  # its iterations cost more than our own

    def __init__(self, rows: int, precision: type, restart: int, comm: Any) -> None:
        self.weights = np.ones(rows)
        self.residual, self._spare = np.zeros((2, rows, 4))
        self._directions = np.zeros((1, rows, 4), precision)
        self._restart = restart
        self._comm = comm
        self._load = PETSc.Vec().createMPI((4 * rows, None), comm=comm)
        self._correction = self._load.duplicate()

    def cycle(
        self, defect: Defect, precondition: Precondition, x: np.ndarray, norm: float, target: float
    ) -> tuple[int, float]:
        r = self.residual
        w = self._spare
        z = self._directions[0]
        size, least = norm, MOST_GAIN * norm  # the residual is norm/size × r
        for count in range(1, self._restart):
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
        aim = max(target, least) / norm
        more, gain = self._solve(defect, precondition, r / size, aim, self._restart - count)
        x -= norm * self._correction.array_r.reshape(-1, 4)
        return count + more, max(norm * gain, least)

    def _solve(
        self, defect: Defect, precondition: Precondition, r: np.ndarray, aim: float, most: int
    ) -> tuple[int, float]:
        """The iterations and their gain. PETSc's inner product has no weights, so r takes their roots."""
        shell = _Shell(defect, precondition, self.weights, self._directions[0])
        sizes = self._load.getSizes()
        operator = PETSc.Mat().createPython((sizes, sizes), shell, self._comm)
        operator.setUp()
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(operator)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(self._restart)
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
    """What PETSc calls: a matrix that is −roots × A, and the preconditioner for it. `z` is work space."""

    def __init__(
        self, defect: Defect, precondition: Precondition, weights: np.ndarray, z: np.ndarray
    ) -> None:
        self._defect = defect
        self._precondition = precondition
        self.roots = np.sqrt(weights).repeat(4).reshape(-1, 4)
        self._r = np.empty_like(self.roots)
        self._z = z

    def apply(self, _pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        np.divide(r.array_r.reshape(-1, 4), self.roots, out=self._r)
        self._precondition(self._r, -1.0, self._z)
        self._defect(self._r, 0.0, self._z, self._r)  # which also clears z at Dirichlet nodes
        z.array_w[:] = self._z.ravel()

    def mult(self, _matrix: PETSc.Mat, _z: PETSc.Vec, y: PETSc.Vec) -> None:
        """A flexible method that starts from 0 only ever multiplies what `apply` has just returned."""
        np.multiply(self._r, self.roots, out=y.array_w.reshape(-1, 4))
