"""Run by the GUI for `pvtumour paraview --example NAME`: opens that scene, ready for use."""

import os

from paraview import servermanager
from paraview import simple as pv

from pvtumour.paraview.inside.by_hand import EXAMPLE, pause_example
from pvtumour.paraview.install.programs import EXAMPLE_VARIABLE

if __name__ == "__main__":
    pv.LoadState(os.environ[EXAMPLE_VARIABLE])
    for part in (*pv.GetViews(), *pv.GetSources().values()):
        part.SetAnnotation(EXAMPLE, "yes")
    tumour, nutrient = pv.FindView("Tumour"), pv.FindView("Nutrient")
    if nutrient is not None:  # a link in the file would make later versions of ParaView warn
        pv.AddCameraLink(tumour, nutrient, "Tumour and nutrient")
    pv.SetActiveView(tumour)
    pv.SetActiveSource(pv.FindSource("Tumour Growth"))
    servermanager.ProxyManager().GetSelectionModel("ActiveView").AddObserver(
        "CurrentChangedEvent", pause_example
    )
