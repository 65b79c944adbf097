"""Run by `pvtumour setup` in pvpython: compiles the kernels and takes a few steps through the plugin.

Usage: pvpython proof.py REPORT
"""

import json
import logging
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    from paraview import simple

    logging.getLogger("savfem").setLevel(logging.ERROR)  # setup has announced the compilation itself
    source = simple.TumourGrowthSource(EndTime=0.004)
    import_module("savfem.warm_up").compile_kernels()
    frames = []
    for time in (0, 0.004):
        source.UpdatePipeline(time)
        fields = source.GetClientSideObject().GetOutputDataObject(0).GetFieldData()
        frames.append({name: fields.GetArray(name).GetTuple1(0) for name in ("step", "mass", "energy")})
    Path(sys.argv[1]).write_text(json.dumps(frames))
