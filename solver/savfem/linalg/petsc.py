"""A step's system across MPI ranks, with PETSc's vectors, matrices, GMRES and algebraic multigrid.

The preconditioners, in the order tried: multigrid for the matrices that stay the same, built once for a step
size; multigrid for all of them, built at every step; a distributed factorisation, if PETSc has one.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from savfem._kernels.threads import pool
from savfem.errors import StepError
from savfem.fem.pattern import Matrix
from savfem.fem.space import Space
from savfem.linalg.recent import Recent
from savfem.linalg.system import (
    EXCHANGE,
    GUESS_MARGIN,
    MARGIN,
    Guess,
    Solution,
    System,
    not_converged,
    size_of_load,
)
from savfem.parallel.sharing import Sharing
from savfem.state import U

CONSTANT_MULTIGRID, FULL_MULTIGRID, FACTORISATION = range(3)
MOST_ITERATIONS = 100
PENALTY = 1e3  # times the diagonal, on held nodes
PREFIX = "savfem_"  # PETSC_OPTIONS may override any of these
OPTIONS = {
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_threshold": "0",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": "1",
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "ilu",
}


class _Scaled:
    """For PETSc: the operator with its rows scaled, and a preconditioner to match."""

    def __init__(
        self,
        apply: Callable[[np.ndarray], np.ndarray],
        pc: PETSc.PC,
        row_weights: np.ndarray,
        is_free: np.ndarray,
    ) -> None:
        self._apply, self._pc, self._row_weights = apply, pc, row_weights
        self._is_free = is_free.ravel()

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._apply(x.array_r.reshape(-1, 3)).ravel()

    def apply(self, _pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        unscaled = r.duplicate()
        unscaled.array_w[:] = (r.array_r.reshape(-1, 3) / self._row_weights).ravel()
        self._pc.apply(unscaled, z)
        z.array[:] *= self._is_free  # held values are right from the start
        unscaled.destroy()


class PetscSolver:
    def __init__(self, space: Space, sharing: Sharing, tolerance: float) -> None:
        self.space, self.sharing, self.tolerance = space, sharing, MARGIN * tolerance
        pool.size = 1  # the other cores belong to the other ranks
        self._matrices: dict[str, tuple[Matrix, PETSc.Mat]] = {}
        self._x, self._b = sharing.vector(3), sharing.vector(3)
        self._scalars = sharing.vector(), sharing.vector()
        self._multigrids: Recent[PETSc.PC] = Recent(2, release=lambda pc: pc.destroy())
        options = PETSc.Options(PREFIX)
        for name, value in OPTIONS.items():
            if not options.hasName(name):
                options[name] = value

    def solve(self, system: System, guess: Guess) -> Solution:
        sharing, ranks, equations = self.sharing, self.space.ranks, system.equations
        matrices = {name: self._distributed(name, system.matrices[name]) for name in equations.forms}
        diagonals = {
            name: matrices[name].getDiagonal(self._scalars[0]).array.copy() for name in equations.left
        }
        weights = system.weights(diagonals)
        row_weights = np.sqrt(weights)[:, None]
        x = np.einsum("k,knf->nf", guess.factors, [level[sharing.owned, :3] for level in guess.fields])
        is_free = np.ones(x.shape, bool)
        if held := system.held:
            values = np.full(self.space.size, np.nan)
            values[held.nodes] = held.values
            is_free[:, held.field] = np.isnan(values[sharing.owned])
            x[~is_free] = values[sharing.owned][~is_free[:, held.field]]
        scale = equations.balance * row_weights * is_free
        loads = [
            (system.loads[name], sharing.collect(system.loads[name].vector), rows)
            for name, rows in equations.loads.items()
        ]

        def apply(x: np.ndarray) -> np.ndarray:
            y = self._multiply(equations.left, matrices, list(x.T))
            for load, vector, rows in loads:
                if load.coupling:
                    y -= np.outer(vector, load.coupling * ranks.sum((vector * x[:, U]).sum()) * rows)
            return scale * y

        def norm(values: np.ndarray) -> float:
            return float(np.sqrt(ranks.sum((values**2).sum())))

        known = [column[sharing.owned] for column in system.known_columns()]
        of_q = {name: block for name, block in equations.right.items() if name == EXCHANGE}
        b = self._multiply(
            {name: equations.right[name] for name in equations.right if name not in of_q}, matrices, known
        )
        b = scale * (b + sum(np.outer(vector, load.factor * rows) for load, vector, rows in loads))
        size = size_of_load(ranks.sum((b**2).sum(axis=0)))
        b += scale * self._multiply(of_q, matrices, known)

        # A mobility that changes from step to step has no place in a preconditioner that does not.
        is_changing = any(
            matrix.is_stiffness and not matrix.is_constant for matrix in system.matrices.values()
        )
        last_method, iterations = (
            FACTORISATION if PETSc.Sys.hasExternalPackage("mumps") else FULL_MULTIGRID,
            0,
        )
        for method in range(min(max(guess.method, is_changing), last_method), last_method + 1):
            noise = norm(scale * system.round_off(diagonals, x))
            target = max(self.tolerance * size, noise)
            aim = min(target, max(GUESS_MARGIN * max(norm(b - apply(x)), target), noise))
            pc = self._preconditioner(method, system)
            improved, count = self._iterate(_Scaled(apply, pc, row_weights, is_free), x, b, aim / 2)
            iterations += count
            if method:
                pc.destroy()
            if (residual := norm(b - apply(improved))) <= target:
                columns = [sharing.spread(column) for column in improved.T]
                bound = residual * float(np.sqrt(ranks.sum((1 / weights).sum())))  # by Cauchy–Schwarz
                return Solution(
                    np.column_stack([*columns, np.zeros(self.space.size)]), bound, iterations, method
                )
        raise not_converged()

    def solve_mass(self, load: np.ndarray) -> np.ndarray:
        x, b = self.sharing.vector(), self.sharing.vector()
        b.array[:] = self.sharing.collect(load)
        ksp = PETSc.KSP().create(self.sharing.comm)
        mass = self._assemble(self.space.mass)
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
        return self.sharing.spread(x.array)

    def _iterate(
        self, scaled: _Scaled, x: np.ndarray, b: np.ndarray, target: float
    ) -> tuple[np.ndarray, int]:
        comm, sizes = self.sharing.comm, self._x.getSizes()
        operator = PETSc.Mat().createPython((sizes, sizes), scaled, comm)
        operator.setUp()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(operator)
        ksp.setType("fgmres")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(scaled)
        ksp.setInitialGuessNonzero(True)
        ksp.setTolerances(rtol=0, atol=target, divtol=1e30, max_it=MOST_ITERATIONS)
        self._x.array[:], self._b.array[:] = x.ravel(), b.ravel()
        ksp.solve(self._b, self._x)
        count = ksp.getIterationNumber()
        # Collective, so it must not be left to each rank's garbage collector.
        ksp.destroy()
        operator.destroy()
        return self._x.array.reshape(-1, 3).copy(), count

    def _distributed(self, name: str, matrix: Matrix) -> PETSc.Mat:
        if name not in self._matrices:
            self._matrices[name] = matrix, self._assemble(matrix.values)
        known, distributed = self._matrices[name]
        if known is not matrix:
            self._fill(distributed, matrix.values)
            self._matrices[name] = matrix, distributed
        return distributed

    def _multiply(
        self,
        blocks: Mapping[str, np.ndarray],
        matrices: Mapping[str, PETSc.Mat],
        columns: Sequence[np.ndarray],
    ) -> np.ndarray:
        y, (column, image) = np.zeros((len(self.sharing.owned), 3)), self._scalars
        for name, block in blocks.items():
            for field in np.flatnonzero(block.any(axis=0)).tolist():
                column.array[:] = columns[field]
                matrices[name].mult(column, image)
                y += image.array_r[:, None] * block[:, field]
        return y

    def _preconditioner(self, method: int, system: System) -> PETSc.PC:
        equations = system.equations if method else system.usual or system.equations
        blocks = {
            name: equations.balance[:, None] * block
            for name, block in equations.left.items()
            if method or system.matrices[name].is_constant
        }
        build = partial(self._build, method, system, blocks)
        return build() if method else self._multigrids.get(np.array([*blocks.values()]).tobytes(), build)

    def _build(self, method: int, system: System, blocks: Mapping[str, np.ndarray]) -> PETSc.PC:
        space, pc = self.space, PETSc.PC().create(self.sharing.comm)
        pc.setOptionsPrefix(PREFIX)
        pc.setType("lu" if method == FACTORISATION else "gamg")
        # Aggregation wants an elliptic operator. Its interpolation then serves the coupled one.
        matrix = self._assemble(np.multiply.outer(space.stiffness + space.mass / space.measure, np.eye(3)))
        pc.setOperators(matrix)
        if method == FACTORISATION:
            pc.setFactorSolverType("mumps")
        else:
            pc.setFromOptions()
            pc.setUp()
        values = np.column_stack([system.matrices[name].values for name in blocks])
        entries = np.einsum("km,mab->kab", values, np.array([*blocks.values()]))
        if held := system.held:
            entries[space.pattern.diagonal_slots[held.nodes], held.field, held.field] *= PENALTY
        self._fill(matrix, entries)
        pc.setOperators(matrix)
        pc.setUp()
        matrix.destroy()
        return pc

    def _assemble(self, values: np.ndarray) -> PETSc.Mat:
        """The sum of the ranks' shares, each a number or a square block for every entry of the pattern."""
        sharing, pattern = self.sharing, self.space.pattern
        size, owned = 1 if values.ndim == 1 else values.shape[1], len(sharing.owned)
        is_mine = np.zeros(pattern.size)
        is_mine[sharing.owned] = 1
        at_most = sharing.collect(np.diff(pattern.starts))
        surely_mine = (pattern.matrix(np.ones(pattern.entries)) @ is_mine)[sharing.owned]
        room = (
            np.minimum(at_most, owned),
            np.minimum(at_most - surely_mine, self.space.ranks.sum(owned) - owned),
        )
        nonzeros = tuple(np.repeat(size * counts, size).astype(PETSc.IntType) for counts in room)
        matrix = PETSc.Mat().createAIJ([(size * owned, None)] * 2, size, nonzeros, comm=sharing.comm)
        # An empty piece would not set this by itself, and assembly hangs if the ranks differ.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        numbers = PETSc.LGMap().create(sharing.numbers, size, sharing.comm)
        matrix.setLGMap(numbers, numbers)
        numbers.destroy()
        self._fill(matrix, values)
        return matrix

    def _fill(self, matrix: PETSc.Mat, values: np.ndarray) -> None:
        pattern = self.space.pattern
        matrix.zeroEntries()
        columns, starts = (indices.astype(PETSc.IntType, copy=False) for indices in pattern.structure)
        matrix.setValuesBlockedLocalCSR(starts, columns, values, addv=True)
        matrix.assemble()
