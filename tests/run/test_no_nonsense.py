"""Initial data that cannot be meant get a message, and other ways to write a setting mean the same."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from small_grids import box_grid

from pvtumour import Seed, Simulation, SimulationWarning, TumourGrowthFilter
from pvtumour.cli.flags import Parser, chosen
from pvtumour.paraview.inside.text import from_text, to_text
from pvtumour.settings import Settings
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The interface is too thin")
LABELS = ROOT / "tests" / "meshes" / "inputs" / "brats_labels.nii.gz"
SCHEMES = pytest.mark.parametrize("scheme", ["euler", "auto"])


def u(mesh=None, **settings):
    return Simulation(box_grid() if mesh is None else mesh, **{"scheme": "euler"} | settings).at(0)["u"]


def from_flags(*words):
    return chosen(*Parser("run", "", "").parse(list(words)))[1]


@SCHEMES
def test_a_label_map_is_no_fraction(scheme):
    with pytest.raises(ValueError, match=r"runs from 0 to 4.*`NIFTI > 0`"):
        u(LABELS, initial_tumour="NIFTI", scheme=scheme)
    with pytest.raises(ValueError, match="holds the labels 1, 2, 4"):
        u(LABELS, initial_tumour=LABELS, scheme=scheme)


def test_a_formula_makes_a_fraction_of_a_label_map():
    start = Simulation(LABELS, initial_tumour="NIFTI > 0", scheme="euler").at(0)
    assert start.integrate_data()["u"] == pytest.approx(225)
    assert np.average(start.points, axis=0, weights=start["u"]) == pytest.approx([14, 6.75, 17.5])


@SCHEMES
def test_a_mask_of_0_and_255_is_refused_with_its_remedy(scheme):
    mesh = box_grid()
    mesh["my mask"] = np.where(mesh.points[:, 0] > 0, 255, 0).astype(np.uint8)
    with pytest.raises(ValueError, match=r'runs from 0 to 255.*`"my mask" > 0`'):
        u(mesh, initial_tumour="my mask", scheme=scheme)


@pytest.mark.parametrize("tumour", ["x > 5", Seed((30, 40), 2), np.zeros(81), lambda x, y: 0 * x])
@SCHEMES
def test_an_empty_tumour_is_mentioned(tumour, scheme):
    with pytest.warns(SimulationWarning, match=r"tumour is empty.*spans \[-1, 1\] x \[-1, 1\]"):
        u(initial_tumour=tumour, scheme=scheme)


@SCHEMES
def test_what_is_meant_gets_no_warning(scheme):
    assert not u(initial_tumour=0, scheme=scheme).any()
    assert u(seed_centre=(1.1, 0), seed_radius=0.2, scheme=scheme).max() > 0.99
    assert u(pv.Sphere(radius=1), scheme=scheme).max() > 0.99


ANGLES = np.linspace(0, 6, 80)
ODD_MESHES = {
    "one segment": pv.Line,
    "helix": lambda: pv.lines_from_points(np.column_stack([np.cos(ANGLES), np.sin(ANGLES), ANGLES / 6])),
    "one triangle": pv.Triangle,
    "the faces of a cube": pv.Cube,
    "two pieces": lambda: box_grid() + box_grid().translate((3, 0, 0)),
    "thin strip": lambda: pv.Plane(i_size=4, j_size=0.01, i_resolution=100, j_resolution=1),
}


@pytest.mark.filterwarnings("error::savfem.errors.SimulationWarning")
@pytest.mark.parametrize("name", ODD_MESHES)
def test_with_no_setting_a_tumour_grows_on_any_mesh_without_a_warning(name):
    simulation = Simulation(ODD_MESHES[name]())
    assert simulation.at(0.002)["tumour_mass"] > simulation.at(0)["tumour_mass"] > 0
    assert_allclose(simulation.history()["mass"], simulation.history()["mass"][0], rtol=1e-12)


@pytest.mark.parametrize("words", [["0,5", "0"], ["0", "0,5"], ["0,5 0"], ["0,5;0"], ["-0,5,", "0,25"]])
def test_a_decimal_comma_is_refused(words):
    with pytest.raises(ValueError, match=r"seed_centre: .* decimal comma"):
        from_flags("--seed-centre", *words)
    with pytest.raises(ValueError, match="decimal comma"):
        Settings(seed_centre=from_text(" ".join(words)))


@pytest.mark.parametrize("words", [["-.5", "2", "0"], ["-0.5,2,0"], ["(-0.5, 2)"], ["-5e-1,", "2,", "0"]])
def test_coordinates_may_be_separated_in_any_one_way(words):
    assert from_flags("--seed-centre", *words, "mesh.vtu").seed_centre == (-0.5, 2, 0)


def test_us_spellings():
    expected = Settings(initial_tumour="x", seed_centre=(1, 2), stabilisation=3)
    american = {"initial_tumor": "x", "seed_center": (1, 2), "stabilization": 3}
    flags = from_flags("--initial-tumor", "x", "--seed-center", "1", "2", "--stabilization", "3")
    assert not expected.differences(Settings.create(**american)) and not expected.differences(flags)
    assert Simulation.preset("rough", resolution=4, stabilization=3).settings["stabilisation"] == 3
    assert Seed(center=(1, 2), radius=3) == Seed((1, 2), 3)
    growth = TumourGrowthFilter(initial_tumor="x")
    growth.SetInitialTumor("y")
    assert growth.GetInitialTumour() == "y"
    with pytest.raises(ValueError, match="the same setting"):
        Settings.create(initial_tumor=1, initial_tumour=0)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("np.exp(-x**2) * math.cos(np.pi * y / 4)", lambda x, y: np.exp(-(x**2)) * np.cos(np.pi * y / 4)),
        (
            "numpy.where(x > 0, np.maximum(x, y), 1/math.e)",
            lambda x, y: np.where(x > 0, np.fmax(x, y), 1 / np.e),
        ),
        ("np.abs(np.arctan2(y, x + 2))", lambda x, y: np.abs(np.arctan2(y, x + 2))),
        ("np.clip(x, 0, 0.5)", lambda x, y: np.clip(x, 0, 0.5)),
    ],
)
def test_functions_may_have_their_module_before_them(formula, function):
    assert_allclose(u(initial_tumour=formula), u(initial_tumour=function), atol=1e-15)


def test_a_thousand_seeds():
    rng, mesh = np.random.default_rng(0), box_grid(2, 40)
    centres, radii = rng.uniform(-1, 1, (1000, 2)), rng.uniform(0.001, 0.02, 1000)
    seeds = list(map(Seed, centres, radii))
    depth = (radii - cdist(mesh.points[:, :2], centres)).max(axis=1)
    expected = 0.5 + 0.5 * np.tanh(depth / (2**0.5 * 0.02))
    for given in (seeds, from_text(to_text(seeds))):
        assert_allclose(u(mesh, initial_tumour=given), expected, atol=1e-13)
