"""Takes steps on request, with whichever pvtumour is first on the path. It uses only the public interface.

Each line of input is a case as JSON, which starts a new run, or a number of steps. The answer is the seconds.
"""

import json
import sys
import warnings
from itertools import count, islice
from time import perf_counter

from pvtumour import Simulation, SimulationWarning


def serve() -> None:
    warnings.simplefilter("ignore", SimulationWarning)  # coarse meshes are meant
    for request in map(json.loads, sys.stdin):
        start = perf_counter()
        if isinstance(request, dict):
            simulation, steps = Simulation.preset(**request, cache_megabytes=0), count(1)
        else:
            for step in islice(steps, request):
                simulation.at(step * simulation.settings["time_step"])
        print(perf_counter() - start, flush=True)


if __name__ == "__main__":
    serve()
