"""PETSc on one, two and three ranks against the serial solver."""

import json
from pathlib import Path

import pytest

from support import mostly_long, mpirun


@pytest.mark.parametrize("ranks", mostly_long([1, 2, 3], quick=[2]))
def test_ranks_agree_with_one_process(ranks, tmp_path):
    finished = mpirun(ranks, Path(__file__).with_name("on_ranks.py"), tmp_path)
    assert finished.returncode == 0, finished.stderr
    report = json.loads(finished.stdout.splitlines()[-1])
    for name, result in report["results"].items():
        assert result["error"] < 1e-7, name
        assert result["mass_drift"] < 1e-12, name
        assert sum(result["cells"]) == result["all_cells"], name
        assert ranks == 1 or max(result["cells"]) < result["all_cells"], name
        assert (result["method"] == 2) == name.startswith(("any blocks", "four fields")), name
        assert (result["method"] == 3) == (name == "MUMPS"), name
        assert result["least"] > 0 or not name.startswith("bounds"), name
        if name == "bounds":
            together, alone = result["iterations"]
            assert together <= 1.3 * alone
        if name.startswith(("factors", "multigrid")):
            together, alone = result["iterations"]
            assert result["method"] == name.startswith("multigrid"), name
            assert together <= 1.3 * alone, name
    assert (0 in report["results"]["an empty piece"]["cells"]) == (ranks == 3)

    expected = {"one rank's data": "not finite", "one rank's rate": "death must not be negative"}
    if ranks > 1:
        expected |= {
            "direct": "solver='direct' is not supported",
            "ritz": "projection='ritz' is not supported",
            "adapt_mesh": "adapt_mesh=True is not supported",
            "flow": f"viscosity cannot be combined with {ranks} MPI ranks",
        }
    for name, words in expected.items():
        assert words in report["refusals"][name][0]
        assert report["refusals"][name] == report["refusals"][name][:1] * ranks
