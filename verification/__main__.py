"""`python -m verification [CHECK ...]`"""

import sys
import warnings
from pathlib import Path

from pvtumour import SimulationWarning
from verification import adaptive, growth, living, orders, pfhub, published, step_size, structure, variants
from verification.runner import run_checks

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
    "living-reference": living.check_reference,
    "living-presets": living.check_presets,
    "adaptive-single": adaptive.check_single,
    "adaptive-pfhub": adaptive.check_pfhub,
}
PAGE = Path(__file__).parents[1] / "docs" / "verification.md"

if __name__ == "__main__":
    warnings.simplefilter("error", SimulationWarning)  # a check catches those that it expects
    sys.exit(run_checks(CHECKS, PAGE))
