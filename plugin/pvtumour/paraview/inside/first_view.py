"""Starting values that depend on the data, and that ParaView's XML cannot express."""

from pathlib import Path
from typing import Any

from paraview.modules.vtkRemotingCore import vtkProcessModule
from paraview.modules.vtkRemotingServerManager import vtkSMProxyIterator, vtkSMProxyManager
from paraview.modules.vtkRemotingViews import vtkSMChartSeriesSelectionDomain, vtkSMViewProxy
from vtkmodules.vtkCommonDataModel import vtkBoundingBox

from pvtumour.paraview.inside.panel import UNPLACED

# Scripts have no widget to place. Their seed stays automatic, and so follows the mesh when that changes.
_IN_GUI = Path(vtkProcessModule.GetProcessModule().GetProgramPath()).name.lower().startswith("paraview")
_RIGHT_AXIS = "1"


def _newest(manager: Any) -> Any:
    """The source or representation registered last. The event does not tell Python which it is."""
    proxies = []
    for group in ("sources", "representations"):
        each = vtkSMProxyIterator()
        each.SetSessionProxyManager(manager)
        each.Begin(group)
        while not each.IsAtEnd():
            proxies.append(each.GetProxy())
            each.Next()
    return max(proxies, key=lambda proxy: proxy.GetGlobalID(), default=None)


def _input_of(proxy: Any) -> tuple[Any, int]:
    connection = proxy.GetProperty("Input")
    if connection is None or connection.GetNumberOfProxies() == 0:
        return None, 0
    return connection.GetProxy(0), connection.GetOutputPortForConnection(0)


def _place_seed(proxy: Any, bounds: tuple[float, ...]) -> None:
    """Start the sphere widget where the automatic seed would be."""
    centre, radius = proxy.GetProperty("SeedCentre"), proxy.GetProperty("SeedRadius")
    if {centre.GetElement(0), radius.GetElement(0)} != {UNPLACED}:
        return
    box = vtkBoundingBox(bounds)
    if box.IsValid() and box.GetMaxLength() > 0:
        centre.SetElements3(
            *((low + high) / 2 for low, high in zip(box.GetMinPoint(), box.GetMaxPoint(), strict=True))
        )
        radius.SetElement(0, box.GetMaxLength() / 10)
        proxy.UpdateVTKObjects()


def _look_inside(representation: Any, simulation: Any) -> None:
    """Show a solid as a volume: its surface would hide the tumour."""
    dimension = simulation.GetProperty("OutputDimension")
    simulation.UpdatePropertyInformation(dimension)
    cells = simulation.GetDataInformation().GetNumberOfCells()
    if dimension.GetElement(0) < 3 or cells == 0:
        return
    representation.SetRepresentationType("Volume")
    opacity = representation.GetProperty("ScalarOpacityFunction")
    for function in filter(None, map(opacity.GetProxy, range(opacity.GetNumberOfProxies()))):
        if function.GetProperty("Points").GetElement(1) == 0:
            # Healthy tissue as a faint haze, which shows the domain. Opacity adds up cell by cell.
            function.GetProperty("Points").SetElement(1, min(0.6 / cells ** (1 / 3), 0.1))
            function.UpdateVTKObjects()


def _choose_curves(representation: Any) -> None:
    """Both energies against time or, if there is a treatment, the tumour's volume and the rate of it."""
    visibility, corners = map(representation.GetProperty, ("SeriesVisibility", "SeriesPlotCorner"))
    names = [visibility.GetElement(place) for place in range(0, visibility.GetNumberOfElements(), 2)]
    shown = (
        ("tumour_volume", "treatment_rate") if "treatment_rate" in names else ("energy", "modified_energy")
    )
    for place, name in enumerate(names):
        visibility.SetElement(2 * place + 1, str(int(name in shown)))
    for place in range(0, corners.GetNumberOfElements(), 2):
        if corners.GetElement(place) == "treatment_rate":
            corners.SetElement(place + 1, _RIGHT_AXIS)
    representation.GetProperty("UseIndexForXAxis").SetElement(0, 0)
    representation.GetProperty("XArrayName").SetElement(0, "time")
    representation.UpdateVTKObjects()


def _on_registration(proxy_manager: Any, _event: str) -> None:
    manager = proxy_manager.GetActiveSessionProxyManager()
    if manager is None or manager.GetInLoadXMLState() or (proxy := _newest(manager)) is None:
        return
    source, port = _input_of(proxy)
    consumers = map(proxy.GetConsumerProxy, range(proxy.GetNumberOfConsumers()))
    if source is None or any(isinstance(consumer, vtkSMViewProxy) for consumer in consumers):
        return  # what is in a view is not new, and the user may have changed it
    if proxy.GetXMLName() == "TumourGrowth" and _IN_GUI:
        _place_seed(proxy, source.GetDataInformation(port).GetBounds())
    elif proxy.GetXMLName() == "UnstructuredGridRepresentation" and source.GetProperty("OutputDimension"):
        _look_inside(proxy, source)
    elif proxy.GetXMLName() == "XYChartRepresentation" and source.GetXMLName() == "TumourGrowthHistory":
        _choose_curves(proxy)


# On import, so that it happens once however often the plugin is loaded.
vtkSMProxyManager.GetProxyManager().AddObserver("RegisterEvent", _on_registration)
# A chart draws any column that its state file does not mention, and older ones know none of these.
vtkSMChartSeriesSelectionDomain.AddSeriesVisibilityDefault(
    "^(mass_gained|tumour_volume|treatment_rate)$", False
)
