"""The processes that execute an algorithm together. It talks through VTK, so it needs no mpi4py."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkUnsignedCharArray
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.algorithms.blocks import unstructured
from savfem.errors import Cancelled
from savfem.parallel.ranks import Group, Ranks

_TAG = 25091  # any number that no other filter's messages carry


@dataclass(frozen=True)
class Team(Group):
    """The processes of a vtkMultiProcessController, or this process alone if `controller` is None."""

    controller: Any = None

    @classmethod
    def for_pieces(cls, pieces: int) -> "Team":
        """All the processes if the pipeline asks each for a piece, or else this one alone."""
        if pieces > 1:
            from vtkmodules.vtkParallelCore import vtkMultiProcessController

            controller = vtkMultiProcessController.GetGlobalController()
            if controller is not None and controller.GetNumberOfProcesses() == pieces:
                return cls(controller)
        return cls()

    @property
    def rank(self) -> int:
        return 0 if self.controller is None else self.controller.GetLocalProcessId()

    @property
    def size(self) -> int:
        return 1 if self.controller is None else self.controller.GetNumberOfProcesses()

    def all_gather(self, value: Any) -> list[Any]:
        """Each rank's value, which must suit JSON."""
        if self.size == 1:
            return [value]
        line = np.frombuffer(f"{json.dumps(value)}\n".encode(), np.uint8)
        lines = vtkUnsignedCharArray()
        self.controller.AllGatherV(numpy_to_vtk(line, deep=True), lines)
        return [json.loads(each) for each in vtk_to_numpy(lines).tobytes().splitlines()]

    def gather(self, blocks: list[vtkDataObject]) -> list[vtkDataObject]:
        """Every rank's blocks on rank 0, and none on the others."""
        with self.together():
            # VTK sends an image's origin and spacing as rounded text, but points exactly.
            grids = [unstructured(block) for block in blocks]
        counts = self.all_gather(len(grids))
        if self.rank > 0:
            for grid in grids:
                self.controller.Send(grid, 0, _TAG)
            return []
        for rank in range(1, self.size):
            grids += [self.controller.ReceiveDataObject(rank, _TAG) for _ in range(counts[rank])]
        return grids

    def ranks(self) -> Ranks:
        """The same processes, as the solver addresses them."""
        from mpi4py import MPI

        if MPI.COMM_WORLD.size != self.size:
            raise ValueError(
                f"mpi4py sees {MPI.COMM_WORLD.size} ranks where ParaView has {self.size}. "
                "Use an mpi4py and a petsc4py that were built with ParaView's MPI."
            )
        return Ranks(MPI.COMM_WORLD)


def explain(error: Exception) -> str:
    """An exception as one message for the user."""
    if isinstance(error, ValueError | Cancelled):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Use a coarser mesh, or lower refinements, degree or cache_megabytes."
    return f"{type(error).__name__}: {error}"
