"""Files that are easily misread, in cases/, give the values in its expected.json or are refused by cause."""

import json
from pathlib import Path

import numpy as np
import pytest
from places import QUIET, found_in, start

from pvtumour import SimulationWarning

pytestmark = QUIET
FOLDER = Path(__file__).with_name("cases")
CASES = {case["name"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
REFUSED = {
    "seg_layers_organ_first": "which segment initial_tumour stands for: it has liver, tumour.*seg_tumour > 0",
    "analyze_mask": "Analyze scan, which has no orientation.*CopyInformation",
    "siemens_mosaic": "mosaic.*dcm2niix",
    "tiff_folder": "stack of TIFF files.*tiffcp",
    "cgns_groups": "CGNS.*gmsh FILE -save",
    "medit_quadratic": "quadratic.*gmsh FILE -save",
    "fluent_tetrahedra": "Fluent mesh.*ParaView",
}


@pytest.fixture(autouse=True)
def in_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


def first_frame(mesh, **settings):
    return start(first_frame(**mesh["result_of"]) if isinstance(mesh, dict) else mesh, **settings)


@pytest.mark.parametrize("name", [name for name in CASES if "right" in CASES[name] and name not in REFUSED])
def test_the_tumour_lies_where_its_file_says(name):
    found = found_in(first_frame(**CASES[name]["call"]))
    share, distance = CASES[name].get("tolerance", (1e-6, 1e-6))
    for quantity, right in CASES[name]["right"].items():
        slack = {"atol": distance} if quantity == "tumour_centroid" else {"rtol": share}
        np.testing.assert_allclose(found[quantity], right, err_msg=quantity, **slack)


@pytest.mark.parametrize("name", ["stl_space_lps", "png_palette", "med_groups", "gmsh_node_data_renumbered"])
def test_the_smooth_tumour_of_a_default_run_has_the_volume_that_its_file_says(name):
    volume = first_frame(**CASES[name]["call"], scheme="auto")["tumour_volume"][0]
    assert volume == pytest.approx(CASES[name]["right"]["tumour_volume"], rel=0.02)


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_with_no_single_reading_or_of_a_rare_format_is_refused(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        first_frame(**CASES[name]["call"])


def test_further_series_are_mentioned():
    with pytest.warns(SimulationWarning, match="holds 3 series of images. Only the first"):
        first_frame(**CASES["ome_three_series"]["call"])
