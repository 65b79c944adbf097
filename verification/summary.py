"""The manual's table of the checks. Its figures are read from the evidence, so the two cannot differ."""

from verification.page import Page, Section, table

# For each check: what it holds against what, and the subject of the criterion that gives its figure.
HEADLINES = {
    "published": ("Our L² errors over the paper's", "ours over the paper's, in L²"),
    "space": ("L² order minus (q + 1), degrees and dimensions 1 to 3", "L² order minus (q + 1)"),
    "time": ("The paper's scheme: order in time", "order in time, of every field in every norm"),
    "structure": ("Relative drift of the mass", "largest relative drift of the mass"),
    "quadratic-energy": (
        "`chemotaxis`: gap between E and Ẽ, over the fall of E",
        "ω = λ: last gap between E and Ẽ, over the fall of E",
    ),
    "step-size": ("Steps from a ripple to its warning", "steps from the first reversal to that warning"),
    "growth": ("Growth of small modes over linear theory's", "measured over predicted rate, square"),
    "pfhub": ("Energy against MEMPHIS on PFHub 1b, at the end, in %", "difference in % at time 20"),
    "bdf2-single": ("BDF2: order in time", "order in time"),
    "bdf2-chemotaxis": ("The paper's scheme's steps over BDF2's", "steps, the paper's scheme over BDF2"),
    "manufactured": ("BDF2's order with all terms, on an exact solution", "order of u and n in time, `bdf2`"),
    "living-reference": ("Supply, death and treatment: difference from FEniCS", "difference from FEniCS"),
    "living-presets": ("`spheroid`: u at its starved centre", "`spheroid`: last u at the centre"),
    "variants": ("Bounds and flow: error of u against FEniCS", "u: error of the finest run"),
    "bounds": ("Their drift of the mass, on noise with large steps", "largest relative drift of the mass"),
    "variants-accuracy": ("Their error over `accuracy`", "error of u over the accuracy asked for"),
    "adaptive-single": ("Adaptive steps: error of the mass, in %", "error of the last tumour mass, in %"),
    "adaptive-pfhub": ("Error of equal steps over adaptive ones", "largest error, fixed over adaptive"),
    "defaults": (
        "Default settings: error of mass and volume, in %",
        "errors against the spectral solver, in %",
    ),
    "accuracy": ("Error over `accuracy`, against spectral and radial solvers", "true error over `accuracy`"),
    "doubts": ("Error of the mass without a warning, in %", "error of the runs that stay quiet, in %"),
    "patient": ("A treated glioma's mass against finite differences, in %", "error of the mass, in %"),
}


def summarise(page: Page) -> Section:
    rows = []
    for name, (meaning, subject) in HEADLINES.items():
        verdicts = page.verdicts(name)
        if subject not in verdicts:
            raise ValueError(f"The check {name} has no criterion {subject!r}. Correct HEADLINES.")
        failed = "" if all(is_met for _, is_met in verdicts.values()) else " **FAIL**"
        rows.append([f"`{name}`", meaning, verdicts[subject][0] + failed])
    return Section([], [table(["Check", "Figure", "Measured"], rows)])
