"""The properties as ParaView understands them, and what the defaults show."""

import numpy as np
import pytest
from PIL import Image

from paraview_programs import ON_ONE_WORKER
from pvtumour.settings import DECLARATIONS
from pvtumour.settings.declaration import GROUPS

pytestmark = ON_ONE_WORKER
SETTINGS = list(DECLARATIONS.values())


@pytest.mark.parametrize("name", ["TumourGrowth", "TumourGrowthSource"])
def test_every_setting_has_its_property_in_its_group_with_a_tooltip(pvpython, name):
    def inside(pv, name):
        pv.plane()
        proxy, described = getattr(pv, name)(), {}
        for group in map(proxy.SMProxy.GetPropertyGroup, range(proxy.SMProxy.GetNumberOfPropertyGroups())):
            for each in map(group.GetProperty, range(group.GetNumberOfProperties())):
                tooltip = each.GetDocumentation() and each.GetDocumentation().GetDescription()
                described[each.GetXMLName()] = group.GetXMLLabel(), each.GetPanelVisibility(), tooltip
        return described, proxy.ListProperties()

    described, in_python = pvpython(inside, name)
    groups = dict.fromkeys(group for group, _, _ in described.values())
    assert [group for group in groups if group in GROUPS] == list(GROUPS)
    for setting in SETTINGS:
        assert setting.paraview_name in in_python
        group, visibility, tooltip = described[setting.paraview_name]
        assert setting.symbol in tooltip and setting.help in tooltip and setting.allowed in tooltip
        needless_for_a_preset = setting.group == "Domain" and name == "TumourGrowthSource"
        if not (setting.name.startswith("seed") or needless_for_a_preset):
            assert (group, visibility == "advanced") == (setting.group, setting.advanced)


def test_initial_data_come_from_a_seed_a_chosen_array_or_a_formula(pvpython):
    def inside(pv):
        mesh = pv.Calculator(Input=pv.plane(), ResultArrayName="scan (T2)", Function="coordsX^2")
        growth = pv.TumourGrowth(Input=mesh, Epsilon=0.15, SeedCentre=(0.5, 0.5, 0), SeedRadius=0.3)
        frames = [pv.frame(growth, 0)]
        choices = list(growth.GetProperty("InitialTumourArray").Available)
        for name, value in (
            ("InitialTumourArray", "scan (T2)"),
            ("InitialTumour", "y^2"),
            ("InitialTumour", 0.25),
        ):
            setattr(growth, name, value)
            frames.append(pv.frame(growth, 0))
        return choices, frames

    choices, (seed, array, formula, number) = pvpython(inside)
    x, y, _ = seed["points"].T
    assert "scan (T2)" in choices
    np.testing.assert_allclose(seed["points"][seed["u"].argmax()], (0.5, 0.5, 0), atol=1e-6)
    np.testing.assert_allclose([array["u"], formula["u"]], [x**2, y**2], atol=1e-6)
    assert (number["u"] == 0.25).all()


def test_a_preset_brings_its_values_and_an_override_stays_until_it_is_cleared(pvpython):
    def inside(pv):
        source, ends = pv.TumourGrowthSource(), []
        for change in (
            {},
            {"Preset": "rough"},
            {"EndTime": 0.2},
            {"Preset": "chemotaxis"},
            {"EndTime": None},
        ):
            pv.change(source, **change)
            source.UpdatePipelineInformation()
            ends.append(source.TimestepValues[-1])
        return ends

    assert pvpython(inside) == [0.2, 0.125, 0.2, 0.2, 0.25]


@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ("Plane", {"XResolution": 40, "YResolution": 40}),
        ("Sphere", {"ThetaResolution": 40, "PhiResolution": 40}),
        ("Wavelet", {"WholeExtent": (-7, 7, -7, 7, -7, 7)}),
    ],
)
def test_the_defaults_show_a_tumour_coloured_by_u(pvpython, tmp_path, shape, size):
    def inside(pv, shape, size, picture):
        display = pv.Show(pv.TumourGrowth(Input=getattr(pv, shape)(**size)))
        pv.GetActiveView().OrientationAxesVisibility = 0  # they are red too
        pv.ResetCamera()
        pv.SaveScreenshot(picture, ImageResolution=(300, 300))
        display.Representation = "Wireframe"
        pv.GetColorTransferFunction("n")  # registering something else must not undo that choice
        return display.ColorArrayName[1], display.Representation.GetData()

    assert pvpython(inside, shape, size, tmp_path / "first.png", expected=True) == ["u", "Wireframe"]
    assert "ERR" not in pvpython.messages
    red, _, blue = np.asarray(Image.open(tmp_path / "first.png").convert("RGB"), dtype=int).T
    assert (red > blue + 40).sum() > 50


def test_accuracy_chooses_what_stands_at_its_default_unless_it_is_kept(pvpython):
    def inside(pv):
        found, more = [], {"Accuracy": 0.05, "Epsilon": 0.15, "EndTime": 0.002}
        for growth in (pv.TumourGrowth(Input=pv.plane(4), **more), pv.TumourGrowthSource(**more)):
            for change in ({}, {"Degree": 3}, {"Degree": 1, "AccuracyKeeps": "Degree, AdaptMesh"}):
                pv.change(growth, **change)
                growth.UpdatePipeline(0.002)
                grid = growth.GetClientSideObject().GetOutputDataObject(0)
                found.append([grid.GetCell(0).GetNumberOfPoints(), grid.GetCellData().HasArray("level")])
        return found

    assert pvpython(inside, expected=True) == 2 * [[6, 1], [10, 1], [3, 0]]


def test_the_plugin_loads_if_paraview_renames_the_private_function_that_it_wraps(pvpython):
    def inside(pv):
        import importlib

        from paraview import servermanager

        wrapped = servermanager._wrap_property
        del servermanager._wrap_property
        try:
            importlib.reload(importlib.import_module("pvtumour.paraview.inside.scripting"))
            return hasattr(servermanager, "_wrap_property")
        finally:
            servermanager._wrap_property = wrapped

    assert pvpython(inside) is False
