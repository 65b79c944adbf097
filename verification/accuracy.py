"""The error that `accuracy` asks for, and the one that it gets."""

from verification import plots
from verification.converged import CASES
from verification.page import Criterion, Picture, Section, table
from verification.runs import last_frame

ASKED = 0.03, 0.01, 0.001


def check(quick: bool = False) -> Section:
    figure, ((axes,),) = plots.panels(1, 1, 4.2)
    rows, ratios = [], []
    for name in ("single", "fast") if quick else CASES:
        case, errors = CASES[name], {}
        for asked in ASKED[: 1 if quick else 3 if case.dimension == 2 else 2]:
            simulation = case.simulation(accuracy=asked, cache_megabytes=0)
            errors[asked] = case.error(simulation)
            frame = last_frame(simulation)
            work = f"{frame.n_points:,}", frame.field_data["step"][0]
            rows.append(
                [f"`{name}`", asked, f"{errors[asked]:.2g}", f"{case.mass_error(simulation):+.2%}", *work]
            )
        ratios += [error / asked for asked, error in errors.items()]
        axes.loglog(list(errors), list(errors.values()), "o-", label=name)
    axes.loglog(ASKED, ASKED, ":", color="black", lw=1, label="as asked")
    axes.fill_between(ASKED, [a / 5 for a in ASKED], [2 * a for a in ASKED], color="0.9", label="allowed")
    axes.set(xlabel="accuracy", ylabel="relative L² error of u at the end")
    plots.legend(figure, axes)
    header = ["Case", "`accuracy`", "Error of u", "Error of its mass", "Nodes at the end", "Steps"]
    picture = Picture("accuracy", "The true error against the accuracy asked for, in five cases", figure)
    return Section(
        [Criterion("true error over `accuracy`", ratios, 0.2, 2, ".2f")], [picture, table(header, rows)]
    )
