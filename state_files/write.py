"""Writes the scenes in this folder: `make state-files`. Arguments name the only ones to write.

Run it in the oldest ParaView that is supported, because only later versions open a state file.
"""

import re
import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from paraview import servermanager
from paraview import simple as pv

from pvtumour.paraview.inside.by_hand import INSIDE_TUMOUR, TUMOUR_STYLE
from pvtumour.plotting import NUTRIENT_COLOUR, ORGAN_COLOUR, TREATMENT_COLOUR, TUMOUR_COLOUR, rgb
from pvtumour.settings.presets import PRESETS

WITH_SOURCES = "spheroid", "treatment", "fingers"
TITLES = {"u": "tumour u", "n": "nutrient n"}
COLOUR_MAPS = {"u": "Magma (matplotlib)", "n": "Viridis (matplotlib)"}
# They hold each whole run, so that a colour means the same at every time.
RANGES = {name: {"u": (-0.1, 1.5), "n": (0, 1)} for name in ("single", "aggregation", "surface")}
RANGES |= {"rough": {"u": (-0.1, 1.1), "n": (0, 1)}, "chemotaxis": {"n": (-0.3, 1)}}
RANGES |= {name: {"u": (-0.1, 1.3), "n": (0, 1)} for name in WITH_SOURCES}
RANGES |= {"bounded": {"u": (0, 1), "n": (0, 1)}, "flow": {"u": (-0.1, 1.5), "n": (0, 1)}}
# Each curve's label, colour and whether it is dashed.
CHARTS = {
    "Energy": {
        "energy": ("energy", "#000000", False),
        "modified_energy": ("modified energy", "#edae49", True),
    },
    "Mass": {
        "mass": ("total", "#000000", False),
        "tumour_mass": ("tumour", TUMOUR_COLOUR, False),
        "nutrient_mass": ("nutrient", NUTRIENT_COLOUR, False),
    },
    "Volume": {
        "tumour_volume": ("tumour volume", TUMOUR_COLOUR, False),
        "treatment_rate": ("treatment", TREATMENT_COLOUR, False),
    },
}
BLACK, WHITE = [0, 0, 0], [1, 1, 1]


def preset_scene(name):
    simulation = pv.TumourGrowthSource(registrationName="Tumour Growth", Preset=name)
    left, right = views = render_views()
    if PRESETS[name].dimension == 3:
        show_solid(simulation, left, right, RANGES[name])
        aim(views, position=(1.2, -4.6, 3.0), up=(0, 0, 1), half_height=1.6)
    else:
        show_fields(simulation, left, right, RANGES[name])
        if PRESETS[name].settings().viscosity:
            show_streamlines(simulation, left)
        aim(views, position=(0, 0, 5), up=(0, 1, 0), half_height=1.25 * PRESETS[name].half_side)
        left.InteractionMode = right.InteractionMode = "2D"
    # With sources the energy obeys no law, and the volume says more.
    finish(name, simulation, views, "Volume" if name in WITH_SOURCES else "Energy")


def surface_scene():
    sphere = pv.Sphere(registrationName="Sphere", Radius=0.7, ThetaResolution=160, PhiResolution=80)
    simulation = pv.TumourGrowth(
        registrationName="Tumour Growth", Input=sphere, SeedCentre=(0.7, 0, 0), SeedRadius=0.2
    )
    left, right = views = render_views()
    show_fields(simulation, left, right, RANGES["surface"], Ambient=0.35, Diffuse=0.75)
    aim(views, position=(4, 1.2, 1), up=(0, 0, 1), half_height=0.875)
    finish("surface", simulation, views)


def kidney_scan(*arrays):
    """The kidney of examples/organ. It is computed, since a scene cannot know where a file will lie."""
    kidney = runpy.run_path(str(Path(__file__).parents[1] / "examples/organ/write.py"))
    extent = [end for half in kidney["HALF_SIDES"] for end in (-half, half)]
    scan = pv.Wavelet(registrationName="Voxels", WholeExtent=extent)
    for name in arrays:
        formula = {"kidney": "ORGAN", "lesion": "TUMOUR", "scan": "SCAN"}[name]
        function = re.sub(r"\b[xyz]\b", lambda axis: f"coords{axis[0].upper()}", kidney[formula])
        scan = pv.Calculator(
            registrationName=name.title(), Input=scan, ResultArrayName=name, Function=function
        )
    return scan


def organ_scene():
    scan = kidney_scan("kidney", "lesion", "scan")
    simulation = pv.TumourGrowth(
        registrationName="Tumour Growth",
        Input=scan,
        Domain="kidney",
        InitialTumour="lesion",
        CellSize=2.5,
        LengthScale=50,
        EndTime=0.1,
    )
    left, right = views = render_views("Tumour", "Scan")
    show_organ(simulation, left)

    greys = pv.GetColorTransferFunction("scan", RGBPoints=[0, *BLACK, 230, *WHITE], ColorSpace="RGB")
    greys.AutomaticRescaleRangeMode = "Never"
    picture, section = (
        pv.Slice(registrationName=name, Input=source)
        for name, source in (("Scan slice", scan), ("Organ slice", simulation))
    )
    for cut, height in ((picture, 2), (section, 2.5)):  # the outline lies on top
        pv.SetProperties(cut.SliceType, Normal=(0, 0, 1), Origin=(0, 0, height))
    outline = pv.Contour(
        registrationName="Tumour outline", Input=section, ContourBy=("POINTS", "u"), Isosurfaces=[0.5]
    )
    pv.Show(picture, right, ColorArrayName=("POINTS", "scan"), LookupTable=greys, Ambient=1, Diffuse=0)
    colour = {"AmbientColor": rgb(TUMOUR_COLOUR), "Ambient": 1, "Diffuse": 0}
    pv.Show(outline, right, ColorArrayName=("POINTS", ""), LineWidth=4, **colour)
    aim([left], position=(40, -160, 200), up=(0, 0, 1), half_height=54, has_bar=False)
    aim([right], position=(0, 0, 250), up=(0, 1, 0), half_height=54, has_bar=False)
    right.InteractionMode = "2D"
    finish("organ", simulation, views)


def adaptive_scene():
    simulation = pv.TumourGrowth(
        registrationName="Tumour Growth",
        Input=kidney_scan("kidney"),
        Domain="kidney",
        InitialTumour="ball(-22, -3, 2, 3.5)",
        Accuracy=0.02,
        CellSize=7,
        LengthScale=15,
        EndTime=0.1,
    )
    left, right = views = render_views("Tumour", "Mesh")
    show_organ(simulation, left)
    section = pv.Slice(registrationName="Slice", Input=simulation, Crinkleslice=1)
    pv.SetProperties(section.SliceType, Normal=(0, 0, 1), Origin=(0, 0, 2))
    edges = {"Representation": "Surface With Edges", "EdgeColor": [0.6] * 3, "Ambient": 1, "Diffuse": 0}
    show_coloured(section, right, "u", RANGES["single"]["u"], **edges)
    aim([left], position=(40, -160, 200), up=(0, 0, 1), half_height=54, has_bar=False)
    aim([right], position=(0, 0, 250), up=(0, 1, 0), half_height=62)
    right.InteractionMode = "2D"
    finish("adaptive", simulation, views, "Volume")


def render_views(left="Tumour", right="Nutrient"):
    style = {"Background": WHITE, "UseColorPaletteForBackground": 0, "OrientationAxesVisibility": 0}
    return [pv.CreateView("RenderView", registrationName=name, **style) for name in (left, right)]


def show_fields(simulation, left, right, ranges, **lighting):
    for field, view in (("u", left), ("n", right)):
        show_coloured(simulation, view, field, ranges[field], **lighting)


def show_streamlines(simulation, view):
    """Through a grid of points. There are none at time 0, when the fluid is at rest."""
    corners = {"Origin": (-0.7, -0.7, 0), "Point1": (0.7, -0.7, 0), "Point2": (-0.7, 0.7, 0)}
    starts = pv.Plane(registrationName="Starting points", XResolution=5, YResolution=5, **corners)
    lines = pv.StreamTracerWithCustomSource(
        registrationName="Streamlines",
        Input=simulation,
        SeedSource=starts,
        Vectors=("POINTS", "velocity"),
        MaximumStreamlineLength=1.5,
    )
    colour = {"AmbientColor": (0.3, 0.75, 0.9), "Ambient": 1, "Diffuse": 0}
    pv.Show(lines, view, ColorArrayName=("POINTS", ""), Position=(0, 0, 0.01), **colour)


def show_tumour(simulation, view):
    tumour = pv.Clip(registrationName="Tumour surface", Input=simulation, **INSIDE_TUMOUR)
    pv.Show(tumour, view, **TUMOUR_STYLE)


def show_organ(simulation, view):
    show_tumour(simulation, view)
    organ = pv.ExtractSurface(registrationName="Organ", Input=simulation)
    pv.Show(organ, view, ColorArrayName=("POINTS", ""), DiffuseColor=rgb(ORGAN_COLOUR), Opacity=0.3)


def show_solid(simulation, left, right, ranges):
    show_tumour(simulation, left)
    nutrient = pv.Slice(registrationName="Nutrient slice", Input=simulation)
    nutrient.SliceType.Normal = (0, 0, 1)
    outline = pv.Outline(registrationName="Domain", Input=simulation)
    show_coloured(nutrient, right, "n", ranges["n"])
    for view in (left, right):
        pv.Show(outline, view, AmbientColor=[0.4] * 3, DiffuseColor=[0.4] * 3)


def show_coloured(source, view, field, limits, **style):
    colours = pv.GetColorTransferFunction(field)
    colours.ApplyPreset(COLOUR_MAPS[field], True)
    colours.RGBPoints = np.reshape(colours.RGBPoints, (256, 4))[::15].ravel().tolist()  # enough, and shorter
    colours.ColorSpace = "RGB"
    display = pv.Show(source, view, ColorArrayName=("POINTS", field), LookupTable=colours)
    pv.SetProperties(display, **style or {"Ambient": 1, "Diffuse": 0})  # unlit, to match the bar
    colours.RescaleTransferFunction(*limits)
    colours.AutomaticRescaleRangeMode = "Never"
    pv.SetProperties(
        pv.GetScalarBar(colours, view),
        Title=TITLES[field],
        ComponentTitle="",
        WindowLocation="Any Location",
        Position=(0.82, 0.2),
        ScalarBarLength=0.6,
        TitleColor=BLACK,
        LabelColor=BLACK,
        LabelFontSize=14,
        AddRangeLabels=0,  # no format for them suits both ParaView 5 and 6
    )
    display.SetScalarBarVisibility(view, True)


def aim(views, position, up, half_height, has_bar=True):
    right = np.cross(up, position)
    focus = has_bar * 0.14 * half_height * right / np.linalg.norm(right)  # leaves room for the colour bar
    for view in views:
        pv.Render(view)  # the first rendering resets the camera
        view.CameraParallelProjection = 1
        view.CameraPosition, view.CameraFocalPoint = (focus + position).tolist(), focus.tolist()
        view.CameraViewUp = up
        view.CameraParallelScale = half_height


def chart(history, title):
    view = pv.CreateView("XYChartView", registrationName=title, LeftAxisTitle=title.lower())
    pv.SetProperties(view, BottomAxisTitle="time", LeftAxisTitleFontSize=14, BottomAxisTitleFontSize=14)
    view.LegendLocation = {"Energy": "TopRight", "Mass": "Right", "Volume": "TopLeft"}[title]
    pv.SetProperties(view, BottomAxisUseCustomRange=1, BottomAxisRangeMaximum=pv.GetAnimationScene().EndTime)
    curves = CHARTS[title]
    display = pv.Show(history, view, SeriesVisibility=list(curves))
    series = {"SeriesLabel": [], "SeriesColor": [], "SeriesLineStyle": []}
    for name, (label, colour, dashed) in curves.items():
        series["SeriesLabel"] += [name, label]
        series["SeriesColor"] += [name, *map(str, rgb(colour))]
        series["SeriesLineStyle"] += [name, "2" if dashed else "1"]
    pv.SetProperties(display, **series)
    if title == "Volume":
        display.SeriesPlotCorner = ["treatment_rate", "1"]
        pv.SetProperties(view, RightAxisTitle="rate of treatment", RightAxisTitleFontSize=14)
        pv.SetProperties(view, RightAxisUseCustomRange=1, RightAxisRangeMaximum=160)  # below the curve
    return view


def finish(name, simulation, views, first_chart="Energy"):
    """Add the time and the charts, lay everything out and save it."""
    pv.GetAnimationScene().UpdateAnimationUsingDataTimeSteps()
    clock = pv.AnnotateTimeFilter(registrationName="Time", Input=simulation, Format="t = {time:.3f}")
    pv.Show(clock, views[0], Color=BLACK, FontSize=18)
    history = pv.TumourGrowthHistory(registrationName="History", Input=simulation)
    charts = [chart(history, title) for title in (first_chart, "Mass")]

    layout = pv.CreateLayout(name)
    top = layout.SplitVertical(0, 0.62)
    for row, pair in ((top, views), (top + 1, charts)):
        cell = layout.SplitHorizontal(row, 0.5)
        for offset, view in enumerate(pair):
            layout.AssignView(cell + offset, view)

    file = Path(__file__).with_name(f"{name}.pvsm")
    pv.SaveState(str(file))
    drop_defaults(file)
    pv.Disconnect()
    pv.Connect()
    print(f"Wrote {file.name}.")


def drop_defaults(file):
    """ParaView writes every property of everything, which is six times what it needs to read."""
    state = ElementTree.parse(file)
    for element in state.findall("ServerManagerState/Proxy"):
        proxy = servermanager.ActiveConnection.Session.GetRemoteObject(int(element.get("id")))
        for saved in element.findall("Property"):
            live = proxy.GetProperty(saved.get("name"))
            if saved.find(".//Proxy") is None and (live.GetInformationOnly() or live.IsValueDefault()):
                element.remove(saved)
            for domain in saved.findall("Domain"):
                if domain.find("Proxy") is None:
                    saved.remove(domain)
    ElementTree.indent(state, " ")
    state.write(file, encoding="unicode")


if __name__ == "__main__":
    others = {"surface": surface_scene, "organ": organ_scene, "adaptive": adaptive_scene}
    for name in sys.argv[1:] or [*PRESETS, *others]:
        others[name]() if name in others else preset_scene(name)
