"""The organ as the domain: `domain`, `images` and `cell_size`, against shapes whose measures are known."""

import copy
import json
import re
import shutil
from itertools import combinations

import numpy as np
import pytest
import pyvista as pv
import SimpleITK
from numpy.testing import assert_allclose, assert_array_equal

from pvtumour import Seed, Simulation, SimulationWarning, TumourGrowthFilter
from pvtumour.cli import main
from pvtumour.store.folder import Folder
from pvtumour.store.scans import read_scans
from savfem.memory import PROCESS_BYTES
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The interface is too thin")

INPUTS = ROOT / "tests" / "meshes" / "inputs"
ORGAN, TUMOUR = INPUTS / "pair_organ.nii.gz", INPUTS / "pair_tumour.nii.gz"
RIGHT = {case["file"]: case["right"] for case in json.loads((INPUTS / "expected.json").read_text())}
LONG_FORM = {
    "domain": "brain > 0",
    "images": {"brain": ORGAN, "lesion": TUMOUR},
    "initial_tumour": "lesion > 0",
}


def start(mesh, **settings):
    """On the mesh that was made, and with masks as they are."""
    return Simulation(mesh, scheme="euler", **settings).at(0)


def simplices(grid):
    (cells,) = grid.cells_dict.values()
    return cells[:, : grid.get_cell(0).dimension + 1]


def measures(grid):
    return grid.compute_cell_sizes()["Volume" if simplices(grid).shape[1] == 4 else "Area"]


def tumour(grid):
    """The volume and the centroid of u."""
    weights = measures(grid) * grid["u"][simplices(grid)].mean(axis=1)
    return weights.sum(), weights @ grid.cell_centers().points / weights.sum()


def angles(grid):
    """Between the faces of each cell, in degrees."""
    corners = grid.points[simplices(grid)]
    normals = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    normals = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return np.degrees([np.arccos(-(a * b).sum(axis=1)) for a, b in combinations(normals.swapaxes(0, 1), 2)])


def scan(function, shape=(25, 25, 25), spacing=(1, 1, 1), name="mask"):
    """An image around the origin."""
    image = pv.ImageData(dimensions=shape, spacing=spacing, origin=-(np.array(shape) - 1) / 2 * spacing)
    values = function(*image.points.T)
    image[name] = values.astype(np.uint8) if values.dtype == bool else values
    return image


def ball(radius):
    return lambda x, y, z: x**2 + y**2 + z**2 <= radius**2


@pytest.mark.parametrize(("cell_size", "tolerance"), [(None, 1e-12), (2, 0.02), (4, 0.02)])
def test_an_organ_and_a_tumour_from_two_files_keep_their_volumes_and_place(cell_size, tolerance):
    right, grid = RIGHT["pair_organ.nii.gz"], start(ORGAN, cell_size=cell_size, **LONG_FORM)
    volume, centroid = tumour(grid)
    assert grid.volume == pytest.approx(right["measure"], rel=tolerance)
    assert volume == pytest.approx(right["tumour_volume"], rel=tolerance)
    assert_allclose(centroid, right["tumour_centroid"], atol=(cell_size or 1e-9) / 8)


@pytest.mark.parametrize("pasted", ['"{}"', "'{}'", " {} "])
def test_a_path_may_be_pasted_with_quotes_or_spaces(pasted):
    file = pasted.format(ORGAN)
    grid = start(ORGAN, domain=file, images=f"a={file}", initial_tumour="a")
    assert tumour(grid)[0] == pytest.approx(RIGHT["pair_organ.nii.gz"]["measure"])


def test_a_file_in_the_other_frame_is_turned_into_the_first_ones(tmp_path):
    SimpleITK.WriteImage(SimpleITK.ReadImage(TUMOUR), tmp_path / "tumour.nrrd")  # ITK's world is LPS
    SimpleITK.WriteImage(SimpleITK.ReadImage(ORGAN), tmp_path / "organ.nrrd")
    centroid = np.array(RIGHT["pair_organ.nii.gz"]["tumour_centroid"])
    in_ras = start(ORGAN, domain=ORGAN, initial_tumour=tmp_path / "tumour.nrrd")
    in_lps = start(tmp_path / "organ.nrrd", domain=ORGAN, initial_tumour=TUMOUR)
    assert_allclose([tumour(in_ras)[1], tumour(in_lps)[1]], [centroid, centroid * (-1, -1, 1)])


@pytest.mark.parametrize("shape", [(41, 41, 1), (1, 41, 41), (41, 41, 21)])
def test_a_ball_is_round_and_its_cells_have_the_size_and_no_sliver(shape):
    grid = start(scan(ball(16), shape, (1, 1, 2 if min(shape) > 1 else 1)), domain="mask", cell_size=3)
    exact = 4 / 3 * np.pi * 16**3 if min(shape) > 1 else np.pi * 16**2
    assert measures(grid).sum() == pytest.approx(exact, rel=0.02) and measures(grid).min() > 0
    if min(shape) > 1:
        skin = grid.extract_surface(algorithm=None)
        assert skin.area == pytest.approx(
            4 * np.pi * 16**2, rel=0.03
        )  # the voxels' steps have half as much again
    else:
        skin = grid.extract_feature_edges()
    assert_allclose(np.linalg.norm(skin.points, axis=1), 16, atol=0.7)
    assert np.median(grid.extract_all_edges().compute_cell_sizes()["Length"]) == pytest.approx(3, rel=0.15)
    assert angles(grid).min() > 10 and angles(grid).max() < 165


@pytest.mark.filterwarnings("ignore:The domain has parts or gaps too thin", "ignore:The seed")
@pytest.mark.parametrize("seed", range(6))
def test_any_blob_on_any_grid_keeps_its_volume_and_can_be_solved_on(seed):
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 0.3, (6, 3)), rng.uniform(0, 6, 6)
    shape = (30, 30, 20) if seed % 3 else (60, 60, 1)
    image = scan(lambda *xyz: np.sin(np.transpose(xyz) @ waves.T + phases).sum(axis=1) > 0, shape)
    image.spacing = rng.uniform(0.7, 1.5, 3)
    image.direction_matrix = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    choices = {"degree": 2} if seed == 3 else {"refinements": 1} if seed == 0 else {}
    simulation = Simulation(
        image, domain="mask", cell_size=rng.uniform(2, 3.5), epsilon=0.1, scheme="euler", **choices
    )
    grid = simulation.at(0.002)
    voxel = np.prod(np.array(image.spacing)[np.array(shape) > 1])
    assert measures(grid).sum() == pytest.approx(image["mask"].sum() * voxel, rel=0.02)
    assert angles(grid).min() > 5 and (np.diff(simulation.history()["modified_energy"]) < 0).all()


def test_a_closed_surface_is_filled_but_for_its_cavity():
    outer, inner = pv.Sphere(radius=10), pv.Sphere(radius=5)
    assert start(outer + inner, cell_size=2, seed_centre=(7, 0, 0)).volume == pytest.approx(
        outer.volume - inner.volume, rel=0.02
    )
    assert start(outer, cell_size=2, domain="x > 0").volume == pytest.approx(outer.volume / 2, rel=0.02)
    assert start(scan(ball(99)), cell_size=2, domain=outer).volume == pytest.approx(outer.volume, rel=0.02)


@pytest.mark.parametrize("seed", [{"seed_centre": (20, 10, 10)}, {"initial_tumour": Seed((20, 10, 10), 4)}])
def test_a_seed_inside_a_closed_surface_is_told_of_cell_size(seed):
    with pytest.warns(SimulationWarning, match="inside a closed surface.*set cell_size"):
        assert start(INPUTS / "closed_organ.stl", **seed).area == pytest.approx(4000)
    solid = start(INPUTS / "closed_organ.stl", cell_size=2, **seed)
    assert solid.volume == pytest.approx(16000, rel=0.02)
    assert_allclose(tumour(solid)[1], (20, 10, 10), atol=0.05)


def test_a_seed_on_a_closed_surface_gets_no_warning():
    assert start(pv.Sphere(radius=1), seed_centre=(0, 0.98, 0), seed_radius=0.3)["u"].max() > 0.99


@pytest.mark.parametrize("on", ["cells", "points", "array", "formula", "function", "image"])
def test_domain_cuts_a_mesh(on):
    mesh = pv.Plane(i_size=2, j_size=2, i_resolution=8, j_resolution=8).triangulate()
    mesh.cell_data["right"] = mesh.cell_centers().points[:, 0] > 0
    mesh.point_data["ramp"] = np.exp(mesh.points[:, 0])
    image = scan(lambda x, y, z: x > 0, (10, 10, 10), (0.3, 0.3, 0.3))
    domains = {"cells": "right", "points": "ramp > 1", "array": mesh["right"], "formula": "x > 0"}
    domain = (domains | {"function": lambda x, y: x > 0, "image": image})[on]
    grid = start(mesh, domain=domain, initial_nutrient=mesh.points[:, 0], epsilon=0.1)
    assert grid.area == pytest.approx(2) and grid.bounds[0] == 0
    assert_allclose(grid["n"], grid.points[:, 0])


@pytest.mark.parametrize("choices", [{}, {"cell_size": 2.5}, {"refinements": 1}, {"degree": 2}])
@pytest.mark.parametrize("kind", [np.uint8, np.float32])
def test_labels_are_never_blended_and_other_values_are_interpolated(choices, kind):
    labels = scan(lambda x, y, z: np.where(x > 0.2, 4, 0).astype(kind), (9, 9, 9), (1.3, 1.3, 1.3))
    ramp = scan(lambda x, y, z: 0.1 * x - 0.03 * z, (8, 8, 8), (2, 2, 2))
    mesh = pv.ImageData(dimensions=(7, 7, 7), origin=(-3, -3, -3))
    images = {"label": labels, "ramp": ramp}
    blended = "(label != 0) & (label != 4)"
    grid = start(mesh, images=images, initial_tumour="ramp", initial_nutrient=blended, **choices)
    assert set(grid["label"]) == {0, 4} and not grid["n"].any()
    assert_allclose(grid["u"], grid.points @ (0.1, 0, -0.03), atol=1e-12)


def test_the_domain_follows_a_finer_mask_but_is_not_cut_to_its_box():
    coarse, fine = scan(ball(8), (9, 9, 9), (3, 3, 3)), scan(ball(3.2), (17, 17, 17), (0.5, 0.5, 0.5))
    for domain, volume in (("fine", fine["mask"].sum() / 8), ("mask | fine", coarse["mask"].sum() * 27)):
        grid = start(coarse, images={"fine": fine}, domain=domain, cell_size=2)
        assert grid.volume == pytest.approx(volume, rel=0.02)


def test_an_image_may_be_any_mesh():
    other = scan(lambda x, y, z: 0.01 * (x + y), (6, 6, 6), (5, 5, 5)).triangulate().rotate_z(90)
    grid = start(scan(ball(8)), domain="mask", cell_size=3, images={"a": other}, initial_tumour="a")
    assert_allclose(grid["u"], grid.points @ (-0.01, 0.01, 0), atol=1e-8)


def test_an_image_that_covers_only_a_part_says_so():
    half = scan(lambda x, y, z: 0.5 + 0.01 * x, (12, 25, 25)).translate((6, 0, 0))
    with pytest.warns(SimulationWarning, match="(4[6-9]|5[0-4])% of the domain lies beyond the image t1"):
        start(scan(ball(99)), cell_size=4, images={"t1": half}, domain="mask")


def test_a_tumour_that_sticks_out_of_the_organ_is_mentioned():
    lesion = scan(lambda x, y, z: ball(4)(x - 0.5, y, z))
    with pytest.warns(SimulationWarning, match="Only 50% of the mask a lies in the domain"):
        start(
            scan(lambda x, y, z: ball(7)(x, y, z) & (x > 0)),
            domain="mask",
            images={"a": lesion},
            initial_tumour="a > 0",
        )


def test_each_segment_of_a_file_has_a_name():
    layers = INPUTS / "slicer_layers.seg.nrrd"
    grid = start(layers, images={"s": layers}, domain="s_liver", initial_tumour="s_tumour")
    assert tumour(grid)[0] == pytest.approx(225)
    with pytest.raises(ValueError, match="which segment domain stands for: it has tumour, liver"):
        start(layers, domain=layers)


@pytest.mark.parametrize(
    ("mesh", "settings", "message"),
    [
        (
            ORGAN,
            {"images": {"far": INPUTS / "brats_labels.nii.gz"}, "domain": "NIFTI"},
            r"far does not overlap.*\[-0.5, 19.5\] x .* the domain \[-40.5, -20.5\] x",
        ),
        (ORGAN, {"domain": INPUTS / "brats_labels.nii.gz", "cell_size": 2}, "does not overlap"),
        (ORGAN, {"domain": "NIFTI > 7"}, "domain is 0 everywhere"),
        (ORGAN, {"domain": "absent.nii.gz"}, "domain: .*absent.nii.gz: there is no such file"),
        (ORGAN, {"domain": f"{ORGAN} == 1"}, "as an image, such as scan=.*gz, and write `scan == 1`"),
        (ORGAN, {"domain": "NIFTI", "cell_size": 30}, "too coarse.*Try cell_size="),
        (ORGAN, {"domain": "NIFTI", "cell_size": 1e-4}, "GB.*Use cell_size="),
        (ORGAN, {"images": {"x": ORGAN}}, "cannot name an image"),
        (ORGAN, {"images": [str(ORGAN)]}, "NAME=FILE"),
        (ORGAN, {"images": ["a=one.nii", "a=two.nii"]}, "two images are called a"),
        (ORGAN, {"images": {"a": np.ones(3)}}, "a file or a data set"),
        (ORGAN, {"images": {"a": pv.ImageData(dimensions=(2, 2, 2))}}, "holds no values"),
        (pv.Sphere().clip(), {"cell_size": 0.1}, "open along .* Fill its holes"),
        (INPUTS / "gmsh22_names.msh", {"cell_size": 2}, "use refinements"),
        (pv.Plane(), {"domain": 0}, "domain is 0 everywhere"),
    ],
)
def test_refusals(mesh, settings, message):
    with pytest.raises(ValueError, match=message):
        Simulation(mesh, **settings)


def test_thin_parts_are_mentioned():
    with_fin = scan(lambda x, y, z: ball(9)(x, y, z) | (z == 0), (41, 41, 25))
    with pytest.warns(SimulationWarning, match="too thin for cell_size=6: .* is left out"):
        start(with_fin, domain="mask", cell_size=6)


@pytest.mark.parametrize("settings", [{}, {"cell_size": 6}, {"initial_tumour": TUMOUR}])
def test_a_mask_given_alone_is_the_domain_unless_it_is_the_tumour(settings):
    assert start(ORGAN, **settings).volume == start(ORGAN, domain="NIFTI", **settings).volume
    for box in ({"domain": "everywhere"}, {"initial_tumour": ORGAN}):
        assert start(ORGAN, **settings | box).volume == pytest.approx(19 * 22.5 * 27.5)
    assert_array_equal(
        start(ORGAN, **settings | {"initial_tumour": ORGAN})["u"],
        start(ORGAN, **settings | {"initial_tumour": "NIFTI"})["u"],
    )


def test_a_scan_too_large_for_its_voxels_is_told_a_cell_size_that_works(monkeypatch):
    for module in ("savfem.memory", "pvtumour.discrete.size"):
        monkeypatch.setattr(f"{module}.memory_limit", lambda *_: PROCESS_BYTES + 4e7)
    large = scan(ball(20), (45, 45, 45))
    with pytest.raises(ValueError, match=r"Use cell_size=[\d.]+ or more") as refusal:
        start(large, domain="mask")
    size = float(re.findall(r"cell_size=([\d.]+)", str(refusal.value))[0])
    # A node takes about 4 kB, and the advice is for a quarter of the free memory.
    assert 1500 < start(large, domain="mask", cell_size=size).n_points < 4000


@pytest.mark.parametrize(
    "steps", [{"scheme": "euler"}, {"epsilon": 0.06, "length_scale": 40}], ids=["fixed", "default"]
)
def test_a_saved_run_needs_no_files_and_continues_with_the_same_bits(steps, tmp_path):
    organ, lesion = (shutil.copy(file, tmp_path) for file in (ORGAN, TUMOUR))
    rate = scan(lambda x, y, z: 40 + x / 10, (4, 4, 4), (100, 100, 100))
    settings = {"images": {"callable": lesion, "rate": rate}, "initial_tumour": lesion, "proliferation": rate}
    simulation = Simulation(organ, domain=organ, cell_size=3, end_time=0.002, **settings | steps)
    simulation.save(tmp_path / "run")
    for file in tmp_path.glob("*.nii.gz"):
        file.unlink()
    loaded, copied = Simulation.load(tmp_path / "run", end_time=0.004), copy.deepcopy(simulation)
    for each in (simulation, copied):
        each.update(end_time=0.004)
        assert_array_equal(loaded.at(0.004)["u"], each.at(0.004)["u"])
    assert_array_equal(loaded.at(0)["u"], simulation.at(0)["u"])
    centroid = np.array([RIGHT["pair_organ.nii.gz"]["tumour_centroid"]])
    assert read_scans(Folder(tmp_path / "run"))["callable"].at(
        np.vstack([centroid, centroid + 9])
    ).tolist() == [1, 0]


@pytest.mark.parametrize("cell_size", [None, 2.5])
def test_files_serve_the_extended_model_too(cell_size, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "boundary").mkdir()  # is not taken for a folder of slices
    scan(lambda x, y, z: x > 0, (10, 10, 10), (3, 3, 3)).save("dose.vti")
    settings = {"domain": "mask", "cell_size": cell_size, "held_nutrient": "boundary", "scheme": "bdf2"}
    settings |= {"treatment": [(0, 1, 200)], "epsilon": 0.1, "seed_radius": 3, "end_time": 0.003}
    settings |= {"time_step": 5e-4}
    by_file = Simulation(scan(ball(6), (15, 15, 15)), treatment_map="dose.vti", **settings)
    by_file.save("run")
    (tmp_path / "dose.vti").unlink()
    grid = Simulation.load("run", end_time=0.004).at(0.004)
    assert_allclose(grid.extract_surface(algorithm=None)["n"], 1)
    assert tumour(grid)[1][0] < -0.2  # it has died back on the treated side


def test_a_preset_with_a_domain_is_stored_as_it_was_cut(tmp_path):
    simulation = Simulation.preset("single", resolution=8, domain=lambda x, y: x < 0.5, end_time=0.001)
    simulation.save(tmp_path)
    assert Simulation.load(tmp_path).at(0.001).area == pytest.approx(3)


def test_boundary_sets_survive_domain_and_saving(tmp_path):
    mesh = pv.Plane(i_size=2, j_size=2, i_resolution=4, j_resolution=4).triangulate()
    blocks = pv.MultiBlock({"tissue": mesh, "bottom": pv.Line((-1, -1, 0), (1, -1, 0), resolution=4)})
    Simulation(blocks, domain="x > 0", end_time=0.001).save(tmp_path)
    domain = Simulation.load(tmp_path)._run.domain
    middles = domain.points[domain.boundary_data["bottom"].facets].mean(axis=1)
    assert sorted(middles.tolist()) == [[0.25, -1, 0], [0.75, -1, 0]]


def test_the_filter_keeps_its_run_until_an_image_changes():
    lesion = scan(ball(3))
    growth = TumourGrowthFilter(
        domain="mask", images={"a": lesion}, initial_tumour="a", cell_size=3, scheme="euler"
    )
    growth.SetInputDataObject(scan(ball(9)))
    growth.UpdateTimeStep(0.0)
    run, before = growth._run, tumour(pv.wrap(growth.GetOutputDataObject(0)))[0]
    growth.UpdateTimeStep(0.002)
    assert growth._run is run
    lesion["mask"] = scan(ball(6))["mask"]
    growth.UpdateTimeStep(0.0)
    assert tumour(pv.wrap(growth.GetOutputDataObject(0)))[0] > 6 * before


def test_the_command_and_its_short_form_agree_with_python(tmp_path):
    common = ["--cell-size", "4", "--scheme", "euler", "--end-time", "0.002", "--quiet", "--out"]
    images = ["--image", f"brain={ORGAN}", "--image", f"lesion={TUMOUR}"]
    long = ["run", str(ORGAN), "--domain", "brain > 0", *images, "--initial-tumour", "lesion > 0", *common]
    short = ["run", "--domain", str(ORGAN), "--initial-tumour", str(TUMOUR), *common]
    assert main([*long, str(tmp_path / "long")]) == main([*short, str(tmp_path / "short")]) == 0
    expected = Simulation(ORGAN, cell_size=4, scheme="euler", **LONG_FORM).at(0.004)["u"]
    for name in ("long", "short"):
        continued = Simulation.load(tmp_path / name, end_time=0.004).at(0.004)
        assert_array_equal(continued["u"], expected)
