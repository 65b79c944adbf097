"""The MPI ranks that share a run. One process alone is the same thing without a communicator."""

import builtins
import os
import platform
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

from savfem import errors

T = TypeVar("T")

# Where Open MPI, MPICH and its relatives, and Slurm's srun put the number of ranks.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_TAG = 25092  # any number that ParaView's own messages do not carry
# Errors of Unicode and groups of errors take more than a message.
_PORTABLE_ERRORS = {
    kind.__name__: kind
    for kind in (*vars(builtins).values(), *vars(errors).values())
    if isinstance(kind, type)
    and issubclass(kind, BaseException)
    and not (issubclass(kind, UnicodeError) or kind.__name__.endswith("Group"))
}


class Group(ABC):
    """Processes that work in step. Every member must call the methods in the same order."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def all_gather(self, value: T) -> list[T]:
        """Each member's value, in the order of their ranks."""

    def require_same(self, given: Mapping[str, str]) -> None:
        """Members that were given different things would go different ways, and wait for ever."""
        first, *others = self.all_gather(dict(given))
        for rank, theirs in enumerate(others, 1):
            for name in sorted(first.keys() | theirs.keys()):
                if (a := first.get(name, "not given")) != (b := theirs.get(name, "not given")):
                    raise ValueError(
                        f"The ranks were started with different settings: {name} is {a} on rank 0, and {b} "
                        f"on rank {rank}. Give all of them the same."
                    )

    def together(self) -> AbstractContextManager[None]:
        """Raise on every rank what the block raises on any, so that none is left waiting for the others.

        Whatever communicates inside the block must itself fail on all the ranks or on none.
        """
        return nullcontext() if self.size == 1 else self._sharing_errors()

    @contextmanager
    def _sharing_errors(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except BaseException as error:
            failure = error
        for description in self.all_gather(None if failure is None else _describe(failure)):
            if description is not None:
                kind, message = description
                raise _PORTABLE_ERRORS[kind](message) from failure


def _describe(error: BaseException) -> tuple[str, str]:
    """The name of the nearest class that any rank can build from a message, and that message."""
    names = (kind.__name__ for kind in type(error).__mro__ if kind in _PORTABLE_ERRORS.values())
    return next(names), str(error)


@dataclass(frozen=True)
class Ranks(Group):
    """The collective operations of an mpi4py communicator, or of one process if `comm` is None."""

    comm: Any = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @cached_property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    def all_gather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else self.comm.allgather(value)

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value if self.size == 1 else self.comm.bcast(value)

    def scatter(self, parts: list[T]) -> T:
        """This rank's one of rank 0's parts. They go one by one, as together they may pass MPI's 2 GB."""
        if self.rank:
            return self.comm.recv(source=0, tag=_TAG)
        for rank, part in enumerate(parts[1:], 1):
            self.comm.send(part, rank, _TAG)
        return parts[0]

    def on_this_machine(self) -> int:
        return self.all_gather(platform.node()).count(platform.node())

    def sum(self, value: Any) -> Any:
        # Adding in rank order gives every rank the same bits, so all take the same branches.
        return value if self.size == 1 else np.sum(self.all_gather(value), axis=0)

    def max(self, value: Any) -> Any:
        return value if self.size == 1 else np.max(self.all_gather(value), axis=0)

    def min(self, value: Any) -> Any:
        return value if self.size == 1 else np.min(self.all_gather(value), axis=0)

    def any(self, flag: bool | np.bool_) -> bool:
        return any(self.all_gather(bool(flag)))


ALONE = Ranks()


def petsc_available() -> bool:
    """Whether this Python can solve across ranks."""
    return all(find_spec(name) is not None for name in ("mpi4py", "petsc4py"))


def was_launched() -> bool:
    """Whether mpirun or srun started this process as one of several."""
    return any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES)


def world() -> Ranks:
    """All the ranks that mpirun or srun started, or this process alone."""
    if not was_launched():
        return ALONE
    if not petsc_available():
        raise ValueError(
            "Running on several MPI ranks needs mpi4py and petsc4py, which this Python lacks. Install "
            "them (on Debian: python3-mpi4py, python3-petsc4py, libpetsc-real-dev), or run without mpirun."
        )
    from mpi4py import MPI

    return Ranks(MPI.COMM_WORLD)
