"""Other meshes, and larger ones."""

import statistics

from benchmarks import ours
from benchmarks.cases import WARM_UP_STEPS, Case, graded_mesh, middle
from verification.page import Criterion, Section, table

TEN_TIMES = [
    (Case("single", 256, 20), Case("single", 812, 20)),
    (Case("chemotaxis", 46, 10), Case("chemotaxis", 100, 10)),
]
SET_UP_STEPS = dict(zip(TEN_TIMES[0], (25, 40), strict=True))
ROUNDS = 3
# Long enough to fill the cache.
LARGEST = Case("chemotaxis", 100, 40)


def measure_meshes() -> Section:
    rows, criteria = [], []
    for case in (Case("single", 256, 20), Case("chemotaxis", 40, 20)):
        meshes = {"structured": None, "graded": graded_mesh(case)}
        if case.preset == "chemotaxis":
            meshes["graded, with slivers"] = graded_mesh(case, slivers=True)
        simulations, steps = [case.simulation(mesh) for mesh in meshes.values()], WARM_UP_STEPS + case.steps
        # In turns, so that a slow moment of the machine hits all alike.
        times = list(zip(*(ours.step_times(simulation, steps) for simulation in simulations), strict=True))
        costs = {}
        for name, simulation, seconds in zip(meshes, simulations, zip(*times, strict=True), strict=True):
            states = [ours.state_of(simulation, step + 1) for step in range(WARM_UP_STEPS, steps)]
            nodes, iterations = len(states[0].fields), statistics.median(state.iterations for state in states)
            costs[name] = statistics.median(seconds[WARM_UP_STEPS:]) / nodes
            rows.append(
                [f"`{case.preset}`", name, f"{nodes:,}", f"{iterations:g}", f"{1e9 * costs[name]:.0f}"]
            )
        ratio = costs["graded"] / costs["structured"]
        criteria.append(
            Criterion(f"`{case.preset}`: cost per node, graded over structured", [ratio], high=1.5)
        )
    return Section(criteria, [table(["Preset", "Mesh", "Nodes", "Iterations", "Step per node (ns)"], rows)])


def measure_size() -> Section:
    rows, criteria = [], []
    for cases in TEN_TIMES:
        # In turns: the small case is over in a moment, which may be a fast or a slow one of the machine.
        rounds = [[ours.measure(case) for case in cases] for _ in range(ROUNDS)]
        small, large = reports = [middle(runs) for runs in zip(*rounds, strict=True)]
        for case, report in zip(cases, reports, strict=True):
            step, memory = f"{1e3 * report['step']:.0f}", f"{report['added_memory'] / 1e6:.0f}"
            rows.append(
                [
                    case,
                    f"{report['nodes']:,}",
                    step,
                    f"{report['set_up']:.2f}",
                    f"{report['iterations']:g}",
                    memory,
                ]
            )
            if case in SET_UP_STEPS:
                steps = report["set_up"] / report["step"]
                criteria.append(Criterion(f"{case}: set-up, in steps", [steps], high=SET_UP_STEPS[case]))
        subject = f"`{cases[0].preset}`, ten times the nodes"
        criteria += [
            Criterion(f"{subject}: time per step", [large["step"] / small["step"]], high=15),
            Criterion(f"{subject}: memory", [large["added_memory"] / small["added_memory"]], high=11),
        ]
    for state, settings in (("off", {"cache_megabytes": 0}), ("full", {})):
        peak = ours.measure(LARGEST, **settings)["memory"] / 1e9
        criteria.append(Criterion(f"{LARGEST}, cache {state}: GB for the whole process", [peak], high=2.5))
    header = ["Case", "Nodes", "Step (ms)", "Set-up (s)", "Iterations", "Memory beyond the libraries (MB)"]
    return Section(criteria, [table(header, rows)])
