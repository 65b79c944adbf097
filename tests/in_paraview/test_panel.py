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
        growth.Scheme = "euler"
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


@pytest.mark.parametrize(("shape", "scale"), [("Plane", 1), ("Sphere", 1), ("Wavelet", 10)])
def test_the_defaults_show_a_tumour_coloured_by_u_without_a_warning(pvpython, tmp_path, shape, scale):
    def inside(pv, shape, picture):
        growth = pv.TumourGrowth(Input=getattr(pv, shape)())
        display = pv.Show(growth)
        pv.GetActiveView().OrientationAxesVisibility = 0  # they are red too
        pv.ResetCamera()
        pv.SaveScreenshot(picture, ImageResolution=(300, 300))
        display.Representation = "Wireframe"
        pv.GetColorTransferFunction("n")  # registering something else must not undo that choice
        return display.ColorArrayName[1], display.Representation.GetData(), pv.frame(growth)["length_scale"]

    assert pvpython(inside, shape, tmp_path / "first.png") == ["u", "Wireframe", scale]
    assert not pvpython.messages.strip()
    red, _, blue = np.asarray(Image.open(tmp_path / "first.png").convert("RGB"), dtype=int).T
    assert (red > blue + 40).sum() > 50


def test_numerical_settings_are_open_until_a_script_sets_them(pvpython):
    def inside(pv):
        names = "TimeStep", "OutputInterval", "Adaptive", "AdaptMesh", "Degree", "Tolerance"
        found = []
        for growth in (pv.TumourGrowth(Input=pv.plane()), pv.TumourGrowthSource()):
            for values in ((), (5e-4, 0.01, True, 0, 2, 1e-8), (None, None, None, "auto", None, None)):
                pv.change(growth, **dict(zip(names, values, strict=False)))
                found.append([getattr(growth, name) for name in names])
        return found

    assert pvpython(inside) == 2 * [[None] * 6, [5e-4, 0.01, 1, 0, 2, 1e-8], [None] * 6]


def test_a_new_proxy_offers_frames_that_follow_its_end_time(pvpython):
    def inside(pv):
        return list(pv.TumourGrowthSource(EndTime=30).TimestepValues)

    assert pvpython(inside) == pytest.approx(np.linspace(0, 30, 151))


def test_a_time_step_takes_over_and_euler_brings_the_presets_own(pvpython):
    def inside(pv):
        source, steps = pv.TumourGrowthSource(Preset="rough", Resolution=24, Epsilon=0.05), []
        for change in ({"TimeStep": "0.0005"}, {"TimeStep": "auto", "Scheme": "euler"}):
            pv.change(source, **change)
            steps.append(pv.frame(source, 0.004)["step"])
        return steps

    assert pvpython(inside, expected=True) == [8, 4]


def test_accuracy_chooses_what_is_neither_set_nor_kept(pvpython):
    def inside(pv):
        found, more = [], {"Accuracy": 0.05, "Epsilon": 0.15, "EndTime": 0.002}
        for growth in (pv.TumourGrowth(Input=pv.plane(4), **more), pv.TumourGrowthSource(**more)):
            for change in ({}, {"Degree": 1}, {"Degree": None, "AccuracyKeeps": "Degree, AdaptMesh"}):
                pv.change(growth, **change)
                growth.UpdatePipeline(0.002)
                grid = growth.GetClientSideObject().GetOutputDataObject(0)
                found.append([grid.GetCell(0).GetNumberOfPoints(), grid.GetCellData().HasArray("level")])
        return found

    assert pvpython(inside, expected=True) == 2 * [[6, 1], [3, 1], [3, 0]]


def test_the_sphere_widget_starts_on_the_input(pvpython):
    def inside(pv):
        from pvtumour.algorithms.team import Team
        from pvtumour.paraview.inside.first_seed import first_seed

        mask = pv.Calculator(Input=pv.Wavelet(), Function="(abs(coordsX - 7) < 3) * (abs(coordsY) < 3)")
        seeds = []
        for source in (pv.Sphere(), pv.Plane(), pv.Wavelet(), mask):
            source.UpdatePipeline()
            seeds.append(first_seed(source.GetClientSideObject().GetOutputDataObject(0), Team()))
        return seeds

    assert pvpython(inside) == [[0, 0, 0.5, 0.1], [0, 0, 0, 0.1], [0, 0, 0, 2], [7, 0, 0, 2]]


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
