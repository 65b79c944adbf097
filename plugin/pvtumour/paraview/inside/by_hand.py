"""What the GUI shows to someone who builds a pipeline with the mouse. Scripts get none of it."""

from collections.abc import Callable
from typing import Any

from paraview import servermanager
from paraview import simple as pv

from pvtumour.plotting import ORGAN_COLOUR, TUMOUR_COLOUR, rgb

TRANSLUCENT = 0.3
SLICE, TUMOUR = "Scan slice", "Tumour surface"  # in the Pipeline Browser
EXAMPLE = "pvtumour.example"  # the annotation on the views of an example
_as_python = servermanager._getPyProxy


def leave_example() -> None:
    """A user's own file gets a tab of its own, since the example's cameras are aimed at another size."""
    if (view := pv.GetActiveView()) is not None and view.HasAnnotation(EXAMPLE):
        layout = pv.CreateLayout("Your data")
        pv.AssignViewToLayout(pv.CreateRenderView(), layout)
        pv.GetAnimationScene().AnimationTime = 0  # or the first Apply would compute up to that time


def show_scan(representation: Any) -> None:
    """Add a grey slice to the empty box that ParaView shows. P finds no point on its own Slice display."""

    def add_slice(display: Any, view: Any) -> bool:
        scan = display.Input
        if display.Representation == "Outline" and len(scan.PointData) and _child(scan, SLICE) is None:
            section, (low, high) = _add(pv.Slice, SLICE, scan), scan.PointData[0].GetRange()
            section.SliceType.Normal = (0, 0, 1)
            shown = pv.Show(section, view, Ambient=1, Diffuse=0)
            pv.ColorBy(shown, ("POINTS", scan.PointData[0].Name), separate=True)  # masks share the name
            black_to_white = [low, 0, 0, 0, high if high > low else low + 1, 1, 1, 1]
            pv.SetProperties(shown.LookupTable, ColorSpace="RGB", RGBPoints=black_to_white)
        return False

    _while_shown(representation, add_slice)


def reveal_seed(simulation: Any) -> None:
    """The sphere starts in the middle of the input, and ends up inside the tumour."""
    source, view, identity = _as_python(simulation).Input, pv.GetActiveView(), simulation.GetGlobalID()

    def draw_on_top(view: Any) -> bool:
        widgets = view.SMProxy.GetProperty("HiddenRepresentations")
        for widget in map(widgets.GetProxy, range(widgets.GetNumberOfProxies())):
            if widget.GetXMLName() == "SphereWidgetRepresentation" and widget.GetGlobalID() > identity:
                _move_to_overlay(widget, view.SMProxy)
                return False
        return True  # the panel has not made it yet

    _before_rendering(draw_on_top)
    if view is None or not hasattr(
        display := servermanager.GetRepresentation(source, view), "Representation"
    ):
        return
    bounds = source.GetDataInformation().GetBounds()
    if any(low == high for low, high in zip(bounds[::2], bounds[1::2], strict=True)):
        if display.Representation == "Slice":
            display.Representation = "Surface"  # for P
    elif display.Representation in ("Surface", "Surface With Edges"):
        display.Opacity = min(display.Opacity, TRANSLUCENT)


def _move_to_overlay(widget: Any, view: Any) -> None:
    """A widget chooses its layer as it enters the view."""
    widget.GetClientSideObject().UseNonCompositedRendererOn()
    widgets = view.GetProperty("HiddenRepresentations")
    for change in (widgets.RemoveProxy, widgets.AddProxy):
        change(widget)
        view.UpdateVTKObjects()
    view.GetClientSideObject().GetNonCompositedRenderer().EraseOn()  # the depth only: the colours stay


def follow(representation: Any) -> None:
    """Suit the picture to the output at the first Apply that works, and whenever its dimension changes."""
    shown = 0

    def suit(display: Any, view: Any) -> bool:
        nonlocal shown
        if display.Visibility and (dimension := _dimension(display.Input)) not in (0, shown):
            shown = dimension
            (_show_solid if dimension == 3 else _show_surface)(display, view)
        return True

    _while_shown(representation, suit)


def _while_shown(representation: Any, change: Callable[[Any, Any], bool]) -> None:
    """`_before_rendering` with the display too. A reference to that would keep a deleted run in memory."""
    identity = representation.GetGlobalID()

    def with_display(view: Any) -> bool:
        return any(
            change(each, view) for each in list(view.Representations) if each.GetGlobalID() == identity
        )

    _before_rendering(with_display)


def _before_rendering(change: Callable[[Any], bool]) -> None:
    """Call `change` with the active view, for as long as it returns True. By then, Apply has finished."""

    def call(view: Any, _event: str) -> None:
        view.RemoveObserver(observers.pop())  # a change may render
        # Outside a step of its own, Undo would take a filter away from under what was added to it.
        undo = servermanager.vtkSMProxyManager.GetProxyManager().GetUndoStackBuilder()
        undo.Begin("Tumour Growth's first view")
        try:
            if change(_as_python(view)):
                observers.append(view.AddObserver("StartEvent", call))
        finally:
            undo.EndAndPushToStack()

    if (active := pv.GetActiveView()) is not None and active.IsA("vtkSMRenderViewProxy"):
        observers = [active.SMProxy.AddObserver("StartEvent", call)]


def _dimension(simulation: Any) -> int:
    dimension = simulation.SMProxy.GetProperty("OutputDimension")
    simulation.SMProxy.UpdatePropertyInformation(dimension)
    return dimension.GetElement(0) if simulation.GetDataInformation().GetNumberOfCells() else 0


def _show_solid(organ: Any, view: Any) -> None:
    simulation, colours = organ.Input, organ.LookupTable
    pv.SetProperties(
        organ, ColorArrayName=("POINTS", ""), DiffuseColor=rgb(ORGAN_COLOUR), Opacity=TRANSLUCENT
    )
    if colours is not None:
        pv.HideScalarBarIfNotNeeded(colours, view)
    if _child(getattr(simulation, "Input", None), SLICE) is not None:
        organ.Pickable = 0  # so that P reaches the slice
    if (tumour := _child(simulation, TUMOUR)) is None:
        tumour = _add(pv.Contour, TUMOUR, simulation, ContourBy=("POINTS", "u"), Isosurfaces=[0.5])
    pv.Show(tumour, view, ColorArrayName=("POINTS", ""), DiffuseColor=rgb(TUMOUR_COLOUR), Specular=0.3)


def _show_surface(display: Any, view: Any) -> None:
    if not display.ColorArrayName[1]:
        pv.ColorBy(display, ("POINTS", "u"))
        display.RescaleTransferFunctionToDataRange(True)
        display.SetScalarBarVisibility(view, True)
    if (tumour := _child(display.Input, TUMOUR)) is not None:
        display.Opacity = display.Pickable = 1
        pv.Hide(tumour, view)


def _add(make: Callable[..., Any], name: str, parent: Any, **properties: Any) -> Any:
    selected, child = pv.GetActiveSource(), make(registrationName=name, Input=parent, **properties)
    pv.SetActiveSource(selected)
    parent.InvokeEvent("UserEvent", "ShowWidget")  # the seed, which a new filter downstream has hidden
    return child


def _child(parent: Any, name: str) -> Any:
    named = (source for (label, _), source in pv.GetSources().items() if label == name)
    return next((source for source in named if getattr(source, "Input", False) == parent), None)
