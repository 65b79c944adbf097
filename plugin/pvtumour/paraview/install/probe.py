"""Run by `pvtumour setup` in pvpython: reports what ParaView's own Python is and has.

Usage: pvpython probe.py REPORT FOLDER_OF_PACKAGING. It must run on Pythons too old for pvtumour.
"""

import json
import runpy
import sys
from importlib import import_module
from pathlib import Path


def describe(folder_of_packaging: Path) -> dict:
    bootstrap = runpy.run_path(str(Path(__file__).parents[1] / "bootstrap.py"))
    versions = {}
    for distribution, module in {
        **bootstrap["NEEDED"],
        **bootstrap["OPTIONAL"],
        "llvmlite": "llvmlite",
    }.items():
        try:
            versions[distribution] = import_module(module).__version__
        except Exception:  # one that is broken is as good as missing
            continue
    if "numpy" not in versions:
        return {}
    bootstrap["import_from"]("packaging", folder_of_packaging)
    platforms = list(import_module("packaging.tags").platform_tags())
    return {"folder": bootstrap["folder_name"](), "versions": versions, "platforms": platforms}


if __name__ == "__main__":
    report = {"python": list(sys.version_info[:2])}
    if report["python"] >= [3, 10]:
        report.update(describe(Path(sys.argv[2])))
    Path(sys.argv[1]).write_text(json.dumps(report))
