"""Lets a parallel pvbatch end after it has used PETSc.

Finalising PETSc takes all the ranks. Rank 0 does it when its Python exits, but the other ranks are
then still waiting for its orders, and each side would wait for the other for ever. The one way to
make them all run our code is to create a proxy.
"""

import atexit
from functools import cache

from paraview.modules.vtkRemotingCore import vtkProcessModule
from paraview.modules.vtkRemotingServerManager import vtkSMProxyManager
from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase

from savfem._private import petsc_finaliser

GROUP, NAME = "misc", "TumourGrowthFinaliser"


class Finaliser(VTKPythonAlgorithmBase):
    def __init__(self) -> None:
        super().__init__(nInputPorts=0)
        if finalise := petsc_finaliser():
            from savfem.parallel.halo import destroy_halos

            destroy_halos()
            finalise()


def prepare() -> None:
    """Call this after PETSc may have been imported: the exit handler registered last runs first."""
    process = vtkProcessModule.GetProcessModule()
    gives_orders = process.GetPartitionId() == 0 and not process.GetSymmetricMPIMode()
    if petsc_finaliser() and process.GetProcessType() == process.PROCESS_BATCH and gives_orders:
        _register_once()


@cache
def _register_once() -> None:
    atexit.register(_finalise_everywhere)


def _finalise_everywhere() -> None:
    if (manager := vtkSMProxyManager.GetProxyManager().GetActiveSessionProxyManager()) is not None:
        manager.NewProxy(GROUP, NAME).UpdateVTKObjects()
