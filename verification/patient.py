"""The invasive model with radiation and a drug, against finite differences on voxels of half the size."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from pvtumour import Simulation
from verification.page import Criterion, Section, table

WRITER = Path(__file__).parents[1] / "tests/reference/patient.py"
DAYS = range(0, 271, 30)


def check() -> Section:
    with TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, WRITER, folder], check=True, capture_output=True)
        truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
        simulation = Simulation(
            folder / "brain.nii.gz",
            model="invasive",
            initial_tumour=folder / "density_0.nii.gz",
            images={"white": folder / "white.nii.gz"},
            diffusivity="D * (0.3 + 0.7*white)",
            constants={"D": truth["diffusivity"]},
            growth_rate=truth["growth_rate"],
            radiotherapy=folder / "radiotherapy.csv",
            dose_map=folder / "dose.nii.gz",
            alpha=truth["alpha"],
            drug=folder / "drug.csv",
            drug_half_life=truth["drug_half_life"],
            drug_sensitivity=truth["drug_sensitivity"],
            end_time=DAYS[-1],
            cache_megabytes=0,
        )
    rows = []
    late = []
    masses = []
    extremes = []
    for day, mass, volume in zip(DAYS, truth["cells_mm3"], truth["volume_mm3"], strict=True):
        frame = simulation.at(day)
        found = frame["tumour_volume"][0]
        masses.append(100 * (frame["tumour_mass"][0] / mass - 1))
        extremes += [frame["u"].min(), frame["u"].max()]
        if day in (210, 270):
            late.append(100 * (found / volume - 1))
        rows.append([day, f"{volume:,}", f"{found:,.0f}", f"{masses[-1]:+.1f}%"])
    criteria = [
        Criterion("error of the volume on days 210 and 270, in %", late, -3, 3, ".1f"),
        Criterion("error of the mass, in %", masses, -3, 3, ".1f"),
        Criterion("u", extremes, -0.01, 1.01, ".3f"),
    ]
    return Section(criteria, [table(["Day", "Their volume, mm³", "Ours", "Error of the mass"], rows)])
