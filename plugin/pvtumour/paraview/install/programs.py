"""Finds ParaView's programs, and the environment in which they load the plugin."""

import os
import re
import shutil
from collections.abc import Iterator
from glob import glob
from pathlib import Path

from pvtumour.paraview.bootstrap import home, shipped

# Where installers and unpacked downloads end up on Linux, macOS and Windows.
USUAL_PLACES = (
    "/opt/[Pp]ara[Vv]iew*",
    "/usr/local/[Pp]ara[Vv]iew*",
    "~/[Pp]ara[Vv]iew*",
    "~/Downloads/ParaView*",
    "~/Applications/ParaView*",
    "/Applications/ParaView*.app",
    "$ProgramFiles/ParaView*",
    "$LOCALAPPDATA/Programs/ParaView*",
)
EXAMPLE_VARIABLE = "PVTUMOUR_EXAMPLE"  # the scene for inside/example.py, which can be given no arguments
# Where the programs lie within an installation. A macOS bundle keeps the GUI apart from the rest.
_PROGRAM_FOLDERS = (".", "bin", "Contents/bin", "Contents/MacOS", "../bin", "../MacOS")


def plugin_path() -> Path:
    return shipped("paraview/plugin", "plugin") / "TumourGrowthPlugin.py"


def examples() -> dict[str, Path]:
    folder = shipped("paraview/state_files", "state_files")
    return {file.stem: file for file in sorted(folder.glob("*.pvsm"))}


def choice_file() -> Path:
    """Holds the path of the ParaView that was set up last, which the launchers start."""
    return home() / "chosen-paraview.txt"


def find_program(name: str, installation: str | None = None) -> Path:
    """One of ParaView's programs: from the given installation, or else from the first that has it."""
    if installation is not None:
        place = Path(os.path.expanduser(shutil.which(installation) or installation)).absolute()
        if found := _program_at(place, name):
            return found
        raise ValueError(
            f"There is no {name} in or beside {installation}. Give ParaView's folder or one of its programs."
        )
    for place in _installations(name):
        if found := _program_at(place, name):
            return found
    raise ValueError(
        f"ParaView's {name} is neither on PATH nor in the usual places. Install ParaView (on Debian: "
        "apt-get install paraview python3-paraview), or run: pvtumour setup --paraview FOLDER"
    )


def _installations(name: str) -> Iterator[Path]:
    if choice_file().is_file():
        yield Path(choice_file().read_text("utf-8").strip())
    yield from (Path(found) for program in (name, "paraview") if (found := shutil.which(program)))
    places = [
        place for usual in USUAL_PLACES for place in glob(os.path.expanduser(os.path.expandvars(usual)))
    ]
    yield from sorted(map(Path, places), key=_version, reverse=True)


def _version(place: Path) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", place.name)]


def _program_at(place: Path, name: str) -> Path | None:
    if not place.exists():
        return None
    # A link on PATH may be all that points to the installation.
    for root in [place.resolve().parent, place.parent] if place.is_file() else [place]:
        for folder in _PROGRAM_FOLDERS:
            if found := shutil.which(name, path=str(root / folder)):
                return Path(os.path.abspath(found))
    return None


def plugin_environment() -> dict[str, str]:
    """This process's environment, with the plugin loaded at start-up."""
    environment = dict(os.environ)
    for variable, folder in (
        ("PYTHONPATH", Path(__file__).resolve().parents[1] / "startup"),
        ("PV_PLUGIN_PATH", plugin_path().parent),
    ):
        others = [part for part in environment.get(variable, "").split(os.pathsep) if part]
        environment[variable] = os.pathsep.join(dict.fromkeys([str(folder), *others]))
    return environment
