"""The property Defaults, which tells a scene of an earlier release from a new one."""

from typing import Any

from pvtumour.paraview.inside.panel import AUTOMATIC, FORMER
from pvtumour.paraview.inside.text import from_text
from pvtumour.settings import DECLARATIONS
from pvtumour.store import scenes


def mark(proxy: Any) -> None:
    """For a simulation that has been loaded. A Python state records only what differs from the XML."""
    defaults = proxy.GetProperty("Defaults")
    if defaults.GetElement(0) == AUTOMATIC:
        return
    defaults.SetElement(0, FORMER)
    proxy.UpdateVTKObjects()
    defaults.AddObserver("ModifiedEvent", _on_change)


def _on_change(defaults: Any, _event: str) -> None:
    """The numbers that nobody chose would otherwise count as the user's own."""
    if defaults.GetElement(0) != AUTOMATIC:
        return
    proxy = defaults.GetParent()
    boxes = {name: proxy.GetProperty(setting.paraview_name) for name, setting in DECLARATIONS.items()}
    values = {name: from_text(str(box.GetElement(0))) for name, box in boxes.items()}
    for name in scenes.untouched(values, on_source=proxy.GetProperty("Preset") is not None):
        boxes[name].ResetToXMLDefaults()
    proxy.GetProperty("AccuracyKeeps").ResetToXMLDefaults()
