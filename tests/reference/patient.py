"""The `invasive` model on voxels, in plain NumPy: a made-up patient, and a baseline for speed.

    patient.py FOLDER [SEED]

writes a brain, its white matter, a dose map, both schedules, ten visits (a mask and a density for each) and
truth.json. Seed 0 is the documented case. The visits are solved on voxels of half the size that is written,
so they are close to the equation's own solution. The method is that of the image-based tools: seven-point
differences, and Runge-Kutta steps of half a day. Needs NumPy and nibabel.
"""

import json
import sys
from pathlib import Path

import nibabel
import numpy as np

VOXEL, SHAPE, DAYS = 2.0, (56, 72, 48), range(0, 271, 30)
FRACTIONS = [day for day in range(28, 70) if day % 7 < 5]  # of 2 Gy
DOSES = [day for start in (98, 126, 154) for day in range(start, start + 5)]  # of 1
HALF_LIFE, ALPHA_BETA, GREY = 0.5, 10, 0.3  # grey matter has this share of the diffusivity
TRUTH = {"growth_rate": 0.04, "diffusivity": 0.25, "alpha": 0.02, "drug_sensitivity": 0.1}
CENTRE = (24.0, 10.0, 4.0)


def anatomy(finer, centre):
    x, y, z = np.meshgrid(
        *[(np.arange(n * finer) + 0.5) * VOXEL / finer - n * VOXEL / 2 for n in SHAPE], indexing="ij"
    )

    def whole(a):
        return a[::finer, ::finer, ::finer].repeat(finer, 0).repeat(finer, 1).repeat(finer, 2)

    # The brain is made of whole written voxels, so that both grids have the same one.
    inside = ((x / 54) ** 2 + (y / 70) ** 2 + (z / 46) ** 2 < 1) & (
        (x / 6) ** 2 + (y / 26) ** 2 + (z / 10) ** 2 > 1
    )
    white = 0.5 + 0.5 * np.tanh(2 * np.sin(x / 11 + 1) * np.cos(y / 15) + np.cos(z / 13))
    r = np.sqrt((x - centre[0]) ** 2 + ((y - centre[1]) / 1.3) ** 2 + (z - centre[2]) ** 2)
    return whole(inside), white, 60 / (1 + np.exp((r - 30) / 3)), 0.9 / (1 + np.exp((r - 10) / 2))


def solve(finer, centre, growth_rate, diffusivity, alpha, drug_sensitivity):
    brain, white, dose, u = anatomy(finer, centre)
    h, step, decay, u = VOXEL / finer, 0.5, np.log(2) / HALF_LIFE, u * brain
    spread = diffusivity * (GREY + (1 - GREY) * white) / h**2
    sides = [
        [(slice(None),) * axis + (part,) for part in (slice(0, -1), slice(1, None))] for axis in range(3)
    ]
    faces = [(spread[a] + spread[b]) / 2 * (brain[a] & brain[b]) for a, b in sides]
    gray = dose / len(FRACTIONS)
    survival = np.exp(-alpha * gray * (1 + gray / ALPHA_BETA))

    def rate(u, drug):
        change = u * (growth_rate * (1 - u) - drug_sensitivity * drug)
        for (a, b), face in zip(sides, faces, strict=False):
            flux = face * (u[b] - u[a])
            change[a] += flux
            change[b] -= flux
        return change

    visits, drug = [], 0.0
    for day in range(DAYS[-1] + 1):
        if day in DAYS:
            visits.append(u)
        if day in FRACTIONS:
            u = u * survival
        drug += day in DOSES
        for _ in range(2):
            half, end = drug * np.exp(-decay * step / 2), drug * np.exp(-decay * step)
            k1 = rate(u, drug)
            k2 = rate(u + step / 2 * k1, half)
            k3 = rate(u + step / 2 * k2, half)
            u, drug = u + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(u + step * k3, end)), end
    return visits


def baseline():
    """One run on the written voxels."""
    return solve(1, CENTRE, **TRUTH)


def main(folder, seed=0):
    folder, random = Path(folder), np.random.default_rng(int(seed))
    folder.mkdir(parents=True, exist_ok=True)
    truth, centre = dict(TRUTH), np.array(CENTRE)
    if int(seed):
        truth = {name: round(value * random.uniform(0.75, 1.25), 4) for name, value in truth.items()}
        centre = centre * random.choice([-1, 1], 3)
    affine = np.diag([VOXEL, VOXEL, VOXEL, 1])
    affine[:3, 3] = [(1 - n) * VOXEL / 2 for n in SHAPE]

    def write(name, values):
        image = nibabel.Nifti1Image(values.astype(np.uint8 if values.dtype == bool else np.float32), affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(folder / f"{name}.nii.gz")

    def coarser(a):
        return a.reshape(SHAPE[0], 2, SHAPE[1], 2, SHAPE[2], 2).mean((1, 3, 5))

    brain, white, dose, _ = map(coarser, anatomy(2, centre))
    write("brain", brain > 0.5), write("white", white), write("dose", dose)
    fine = solve(2, centre, **truth)
    for day, u in zip(DAYS, fine, strict=False):
        write(f"density_{day}", coarser(u)), write(f"mask_{day}", coarser(u) > 0.5)
    (folder / "visits.csv").write_text("day,mask\n" + "".join(f"{day},mask_{day}.nii.gz\n" for day in DAYS))
    (folder / "radiotherapy.csv").write_text("day,gray\n" + "".join(f"{day},2\n" for day in FRACTIONS))
    (folder / "drug.csv").write_text("day,dose\n" + "".join(f"{day},1\n" for day in DOSES))
    truth.update(
        drug_half_life=HALF_LIFE,
        alpha_beta=ALPHA_BETA,
        diffusivity_formula=f"diffusivity * ({GREY} + {1 - GREY} * white)",
        cells_mm3=[round(float(u.sum()) * (VOXEL / 2) ** 3) for u in fine],
        volume_mm3=[round(float((u > 0.5).sum()) * (VOXEL / 2) ** 3) for u in fine],
    )
    (folder / "truth.json").write_text(json.dumps(truth) + "\n")
    print(truth)


if __name__ == "__main__":
    main(*sys.argv[1:])
