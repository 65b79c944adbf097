"""The property Defaults, which tells a scene of an earlier release from a new one."""

from typing import Any

from pvtumour.paraview.inside.panel import AUTOMATIC, FORMER
from pvtumour.paraview.inside.text import from_text
from pvtumour.settings import DECLARATIONS
from pvtumour.store import scenes


def mark_new(proxy: Any) -> None:
    """ParaView has done so already, except in symmetric MPI mode, where it ignores the list of choices."""
    _set(proxy, proxy.GetProperty("Defaults").GetElement(0) or AUTOMATIC)


def mark_loaded(proxy: Any) -> None:
    """A blank would be left out of a Python state, and so come back as a new scene."""
    defaults = proxy.GetProperty("Defaults")
    if defaults.GetElement(0) == AUTOMATIC:
        return
    _set(proxy, FORMER)
    defaults.AddObserver("ModifiedEvent", _on_change)


def _set(proxy: Any, which: str) -> None:
    proxy.GetProperty("Defaults").SetElement(0, which)
    proxy.UpdateVTKObjects()
    proxy.UpdatePipelineInformation()  # the frames depend on it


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
