"""`python -m verification [CHECK ...]`"""

import sys
import warnings
from pathlib import Path

from pvtumour import SimulationWarning
from verification import (
    accuracy,
    adaptive,
    bands,
    defaults,
    doubts,
    growth,
    living,
    manufactured,
    measured,
    orders,
    patient,
    pfhub,
    published,
    second_order,
    solid,
    step_size,
    structure,
    variants,
)
from verification.page import Page
from verification.runner import run_checks
from verification.runs import MASS_IS_OFF
from verification.summary import summarise

CHECKS = {
    "published": published.check,
    "space": orders.check_space,
    "time": orders.check_time,
    "structure": structure.check,
    "quadratic-energy": structure.check_quadratic_energy,
    "step-size": step_size.check,
    "growth": growth.check,
    "pfhub": pfhub.check,
    "variants": variants.check_against_fenics,
    "bounds": variants.check_rough_data,
    "variants-accuracy": variants.check_accuracy,
    "bdf2-single": second_order.check_single,
    "bdf2-chemotaxis": second_order.check_chemotaxis,
    "manufactured": manufactured.check,
    "living-reference": living.check_reference,
    "living-presets": living.check_presets,
    "adaptive-single": adaptive.check_single,
    "adaptive-pfhub": adaptive.check_pfhub,
    "defaults": defaults.check,
    "accuracy": accuracy.check,
    "doubts": doubts.check,
    "solid": solid.check_spherical,
    "solid-3d": solid.check_in_3d,
    "patient": patient.check,
    "fit-patient": patient.check_fit,
    "bands": bands.check,
}
if measured.FOLDER:
    CHECKS |= {"spheroids": measured.check_spheroids, "mice": measured.check_mice}
DOCS = Path(__file__).parents[1] / "docs"
EVIDENCE = Path(__file__).with_name("evidence.md")
PAGE = Page(DOCS / "verification.md", DOCS / "validation.md", DOCS / "solid.md", EVIDENCE)

if __name__ == "__main__":
    warnings.simplefilter("error", SimulationWarning)  # a check catches those that it expects
    warnings.filterwarnings("ignore", MASS_IS_OFF)  # many checks need runs with errors, and one is about this
    status = run_checks(CHECKS, PAGE)
    PAGE.write("summary", summarise(PAGE))
    sys.exit(status)
