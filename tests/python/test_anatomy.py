"""Pictures of an organ, and of the tumour's outline on a scan."""

import copy

import numpy as np
import pytest
import pyvista as pv
from PIL import Image

from pvtumour.cli import main
from pvtumour.plotting import TUMOUR_COLOUR
from pvtumour.plotting.camera import tumour_centre
from saved_runs import on_mesh, require_drawing
from support import ROOT

SIZE = (660, 480)
FAR = np.array([500.0, -300.0, 40.0])
LESION = "1 - 0.5*(((x - 503)/4)^2 + ((y + 302)/3)^2 + ((z - 41)/2)^2)"  # ½ on an ellipsoid
ORGAN = {"domain": "(x - 500)^2 + (y + 300)^2 + (z - 40)^2 < 100", "cell_size": 1.5, "length_scale": 10}


@pytest.fixture(autouse=True)
def drawing():
    require_drawing()


def oblique_scan():
    """Bright where the lesion is, on axes that are not the world's."""
    scan = pv.ImageData(dimensions=(61, 61, 61), spacing=(0.5,) * 3)
    scan.direction_matrix = pv.Transform().rotate_z(30).rotate_x(100).matrix[:3, :3]
    scan.origin = FAR - scan.points.mean(axis=0)
    depth = (((scan.points - (503, -302, 41)) / (4, 3, 2)) ** 2).sum(axis=1)
    scan["t1"] = 20 + 100 / (1 + depth**8)
    return scan


def pixels(simulation):
    return simulation.plot(0, window_size=SIZE, off_screen=True, return_img=True).astype(float)


def box_around(marked):
    rows, columns = np.nonzero(marked)
    return np.array([columns.min(), columns.max(), rows.min(), rows.max()])


def is_red(picture):
    return (picture[..., 0] > 1.6 * picture[..., 1]) & (picture[..., 0] > 1.3 * picture[..., 2])


def test_the_outline_lies_on_the_lesion_in_all_three_slices_however_the_run_arrives(tmp_path):
    simulation = on_mesh(oblique_scan(), initial_tumour=f"max(0, {LESION})", end_time=0.002, **ORGAN)
    picture = pixels(simulation)
    panels = np.split(picture[310:455], 3, axis=1)  # between the captions
    # The side of the middle on which the lesion lies, and its width over its height.
    for panel, side, aspect in zip(panels, (1, 1, -1), (4 / 3, 4 / 2, 3 / 2), strict=True):
        outline = box_around(np.abs(panel - pv.Color(TUMOUR_COLOUR).int_rgb).max(axis=2) < 30)
        assert outline == pytest.approx(box_around(panel.min(axis=2) > 215), abs=6)
        assert np.sign(outline[:2].mean() - 110) == side
        assert (np.ptp(outline[:2]) - 2) / (np.ptp(outline[2:]) - 2) == pytest.approx(aspect, rel=0.15)

    copy.deepcopy(simulation).save(tmp_path / "run")
    flags = ["--time", "0", "--window-size", *map(str, SIZE), "--out", str(tmp_path / "run.png")]
    assert main(["render", str(tmp_path / "run"), *flags]) == 0
    assert np.abs(np.array(Image.open(tmp_path / "run.png").convert("RGB")) - picture).mean() < 0.05


def test_a_tumour_shows_through_an_organ_that_has_no_scan():
    tumour = "exp(-5*(x^2 + y^2 + z^2))"
    ball = on_mesh(pv.Icosphere(nsub=2), cell_size=0.2, length_scale=1, initial_tumour=tumour)
    left = pixels(ball)[50:, : SIZE[0] // 2]
    red, organ = box_around(is_red(left)), box_around(left.min(axis=2) < 245)
    assert np.ptp(red[:2]) / np.ptp(organ[:2]) == pytest.approx(np.sqrt(np.log(2) / 5), rel=0.15)


@pytest.mark.filterwarnings("ignore:The initial tumour is empty")
def test_a_flat_grey_scan_without_a_tumour_is_drawn():
    scan = pv.ImageData(dimensions=(5, 5, 5), spacing=(6, 6, 6), origin=FAR - 12)
    scan["t1"] = np.full(125, 7.0)
    picture = pixels(on_mesh(scan, initial_tumour=0, **ORGAN))
    assert not is_red(picture[50:]).any() and picture[380, 110].min() > 0


def test_slices_go_through_the_larger_of_two_tumours():
    grid = pv.ImageData(dimensions=(21, 5, 5)).cast_to_unstructured_grid()
    grid["u"] = 1.0 * np.isin(grid.points[:, 0], (2, 3, 15, 16, 17))
    assert tumour_centre(grid) == pytest.approx([16, 2, 2])


@pytest.mark.filterwarnings("ignore::savfem.errors.SimulationWarning")
def test_a_folder_of_dicom_files_is_no_saved_run_and_is_sliced_even_if_solved_as_a_box(tmp_path):
    series = ROOT / "tests/meshes/inputs/dicom_series"
    flags = ["--time", "0", "--window-size", *map(str, SIZE), "--out", str(tmp_path / "scan.png")]
    assert main(["render", str(series), *flags]) == 0
    slices = np.array(Image.open(tmp_path / "scan.png").convert("RGB"), float)[310:]
    assert all(is_red(panel).any() and not panel[0, 0].any() for panel in np.split(slices, 3, axis=1))
