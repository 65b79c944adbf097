"""Installs packages for another Python than ours, with our pip: ParaView's often has none."""

import re
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Collection, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging.requirements import Requirement
from packaging.version import Version

from pvtumour.paraview.bootstrap import NEEDED


def unmet(versions: Mapping[str, str], names: Collection[str] = NEEDED) -> list[Requirement]:
    """Our requirements for these distributions, in their order, that the given versions do not meet."""
    stated = {r.name: r.specifier for r in map(Requirement, metadata.requires("pvtumour") or [])}
    if Version(_release(versions.get("scipy", "1.12"))) < Version("1.12"):
        stated["pyamg"] &= "<5.3"  # which claims to work with SciPy 1.11, and fails on import
    needed = [Requirement(f"{name}{stated.get(name, '')}") for name in names]
    return [r for r in needed if r.name not in versions or _release(versions[r.name]) not in r.specifier]


def installed_in(folder: Path) -> dict[str, str]:
    found = metadata.distributions(path=[str(folder)])
    return {each.name.lower().replace("_", "-"): each.version for each in found}


def install(
    wanted: Sequence[Requirement],
    present: Mapping[str, str],
    python: str,
    platforms: Sequence[str],
    target: Path,
) -> None:
    """Fill `target` with `wanted`, in versions that suit the `present` packages, which are left out."""
    with TemporaryDirectory(dir=target.parent, prefix="installing-") as scratch:
        staged = Path(scratch, "packages")
        stand_ins = [_stand_in(name, _release(version), Path(scratch)) for name, version in present.items()]
        pip = subprocess.run(
            [
                *(sys.executable, "-m", "pip", "install", "--quiet", "--no-cache-dir", "--no-compile"),
                *("--no-user", "--only-binary=:all:", f"--target={staged}", f"--python-version={python}"),
                *(f"--platform={platform}" for platform in platforms),
                *map(str, [*wanted, *stand_ins]),
            ],
            capture_output=True,
            text=True,
            errors="replace",
        )
        if pip.returncode:
            raise ValueError(
                f"pip could not install {', '.join(map(str, wanted))} for ParaView's Python {python} with "
                f"NumPy {present['numpy']}. Check the network and repeat the command. pip said:\n"
                + pip.stderr.strip()
            )
        for stand_in in stand_ins:
            shutil.rmtree(staged / _info_folder(stand_in))
        if target.exists():
            target.rename(Path(scratch, "replaced"))
        staged.rename(target)


def _stand_in(name: str, version: str, folder: Path) -> Path:
    """An empty wheel, which tells pip's resolver that this version is there without fetching it."""
    wheel = folder / f"{name.replace('-', '_')}-{version}-py3-none-any.whl"
    info = _info_folder(wheel)
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/RECORD", "")
    return wheel


def _info_folder(wheel: Path) -> str:
    return wheel.name.replace("-py3-none-any.whl", ".dist-info")


def _release(version: str) -> str:
    """The numbers of a version, without what a packager added: "1.25.2" for "1.25.2.dirty"."""
    numbers = re.match(r"\d+(\.\d+)*", version)
    return numbers[0] if numbers else "0"
