"""The same steps of the paper's scheme, here and in NGSolve."""

import statistics

from benchmarks import ours
from benchmarks.cases import PEER_PYTHON, Case, report_of, require_ngsolve
from verification.page import Criterion, Section, table

CASES = Case("single", 256, 20), Case("single", 64, 100)
ROUNDS = 5


def measure() -> Section:
    require_ngsolve()
    rows = []
    differences = []
    for case in CASES:
        arguments = case.resolution, case.time_step, case.steps
        peer = [*PEER_PYTHON, "tests/reference/ngsolve_peer.py", *map(str, arguments)]
        rounds = [(ours.measure(case), report_of(peer)) for _ in range(ROUNDS)]
        mine = statistics.median(report["mean_step"] for report, _ in rounds)
        theirs = statistics.median(report["seconds_per_step"] for _, report in rounds)
        rows.append([case, f"{1e3 * mine:.1f}", f"{1e3 * theirs:.1f}", f"{theirs / mine:.0f}"])
        differences += [abs(other["tumour_mass"] / own["tumour_mass"] - 1) for own, other in rounds]
    agreement = Criterion("Relative difference in the tumour's mass", differences, high=2e-4)
    return Section([agreement], [table(["Case", "pvtumour (ms)", "NGSolve (ms)", "Ratio"], rows)])
