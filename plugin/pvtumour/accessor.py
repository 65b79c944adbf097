"""`mesh.tumour` on every pyvista data object. pyvista imports this, on first use, through an entry point."""

import pyvista as pv

from pvtumour.settings.keywords import Keywords, Unpack
from pvtumour.simulation import Simulation


@pv.register_dataset_accessor("tumour", pv.DataObject)
class TumourAccessor:
    """Tumour growth on this mesh."""

    def __init__(self, mesh: pv.DataObject) -> None:
        self._mesh = mesh

    def simulate(self, **settings: Unpack[Keywords]) -> Simulation:
        """The same as ``pvtumour.Simulation(mesh, **settings)``.

        Parameters
        ----------
        **settings
            As for `Simulation`.

        Examples
        --------
        >>> import pyvista as pv
        >>> pv.Icosphere(nsub=5).tumour.simulate(end_time=0.1)
        <Simulation in 2D, end_time=0.1>
        """
        return Simulation(self._mesh, **settings)
