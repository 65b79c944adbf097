"""From the file of a 1 mm brain to the first frame. The brain is the MNI template in nilearn's wheel."""

import json
import subprocess
import sys
import warnings
from itertools import combinations
from pathlib import Path
from time import perf_counter
from zipfile import ZipFile

import nibabel
import numpy as np

from benchmarks.cases import ROOT, Report, report_of
from benchmarks.ours import peak_bytes, state_of
from pvtumour import Simulation, SimulationWarning
from verification.page import Criterion, Section, table

RELEASE = "nilearn==0.14.1"
TEMPLATE = "nilearn/datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
CELL_SIZES = 3, 6  # in mm


def template() -> Path:
    """Fetched once into build/. Nothing is installed."""
    folder = ROOT / "build" / "brain"
    if not (folder / TEMPLATE).exists():
        download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--only-binary=:all:"]
        subprocess.run([*download, "--dest", folder, RELEASE], check=True)
        with ZipFile(next(folder.glob("nilearn-*.whl"))) as wheel:
            wheel.extract(TEMPLATE, folder)
    return folder / TEMPLATE


def measure() -> Section:
    brain = template()
    volume = np.count_nonzero(nibabel.nifti1.load(brain).get_fdata())
    reports, rows = [], []
    for size in CELL_SIZES:
        start = perf_counter()
        report = report_of([sys.executable, "-m", "benchmarks.organ", str(brain), str(size)])
        report["seconds"] = perf_counter() - start - report["checking"]
        report["error"] = 100 * abs(report["volume"] / volume - 1)
        reports.append(report)
        cost = f"{report['seconds']:.1f} s", f"{report['memory'] / 1e9:.2f} GB"
        angles = "{:.0f}° to {:.0f}°".format(*report["angles"])
        rows.append([f"{size} mm", f"{report['nodes']:,}", *cost, angles, report["iterations"]])
    header = ["`cell_size`", "Nodes", "To the first frame", "Peak memory", "Dihedral angles", "Iterations"]
    criteria = [
        Criterion("Seconds at 3 mm", [reports[0]["seconds"]], high=30),
        Criterion("GB at 3 mm", [reports[0]["memory"] / 1e9], high=2),
        Criterion("Error in the volume, in %", [report["error"] for report in reports], high=2, style=".2g"),
    ]
    return Section(criteria, [table(header, rows)])


def dihedral_angles(corners: np.ndarray) -> np.ndarray:
    """(6, K) in degrees, of tetrahedra given as (K, 4, 3)."""
    normals = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(2, 0, 1)
    normals = np.concatenate([-normals.sum(axis=0, keepdims=True), normals])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return np.degrees([np.arccos(-(a * b).sum(axis=1)) for a, b in combinations(normals, 2)])


def _measure_here(brain: str, cell_size: float) -> Report:
    warnings.simplefilter("ignore", SimulationWarning)  # the cells are coarse for a mesh that stays as it is
    simulation = Simulation(
        brain, domain=brain, cell_size=cell_size, seed_centre=(25, -10, 25), seed_radius=10, time_step=5e-4
    )
    frame = simulation.at(simulation.time_values[1])
    memory, start = peak_bytes(), perf_counter()
    angles = dihedral_angles(frame.points[frame.cells.reshape(-1, 5)[:, 1:]])
    return {
        "nodes": frame.n_points,
        "memory": memory,
        "volume": frame.volume,
        "angles": [angles.min(), angles.max()],
        "iterations": state_of(simulation, 3).iterations,
        "checking": perf_counter() - start,
    }


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1], float(sys.argv[2]))))
