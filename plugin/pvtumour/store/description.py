"""pvtumour.json and the files it vouches for: all that is needed to compute a run again from time 0."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pvtumour import __version__
from pvtumour.settings import Settings, british
from pvtumour.settings.presets import Box
from pvtumour.settings.spherical import Ball
from pvtumour.store import files
from pvtumour.store.folder import Folder
from pvtumour.store.vtu_writer import VtuWriter
from savfem.errors import warn

FORMAT_VERSION = 3
# No frame that is already stored depends on these.
ADJUSTABLE = ("end_time", "cache_megabytes")
_MAPPINGS = "images", "constants"  # any other dictionary stands for an array or a function


@dataclass(frozen=True)
class Description:
    """The content of pvtumour.json."""

    run_id: str
    settings: dict[str, Any]  # as `write_settings` gives them
    # "box": the fields of a Box, or "pieces": each file's SHA-256. "scans": theirs, if the run needs them.
    mesh: dict[str, Any]
    # What the run chose by itself: the fields of `Choices`, and "output_interval". None before format 3.
    chosen: dict[str, Any] | None

    @property
    def checksum(self) -> str:
        """Covers what the stored results depend on, and ignores how an editor lays it out."""
        fixed = {name: value for name, value in self.settings.items() if name not in ADJUSTABLE}
        parts = [self.run_id, fixed, self.mesh, *([self.chosen] if self.chosen else [])]
        content = json.loads(json.dumps(parts), parse_int=float)
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    @property
    def box(self) -> Box | None:
        if "box" not in self.mesh:
            return None
        box = self.mesh["box"]
        shape = int(box["dimension"]), float(box["half_side"]), int(box["resolution"])
        return Ball(*shape, bool(box["has_wall"])) if "has_wall" in box else Box(*shape)

    @property
    def callables(self) -> list[str]:
        entries = {name: value for name, value in self.settings.items() if name not in _MAPPINGS}
        return [name for name, value in entries.items() if isinstance(value, dict) and "callable" in value]

    def write(self, folder: Folder) -> None:
        content = {"format_version": FORMAT_VERSION, "pvtumour_version": __version__}
        content |= dataclasses.asdict(self) | {"checksum": self.checksum}
        with folder.ranks.together():
            if folder.leads:
                files.write(folder.description, (json.dumps(content, indent=2) + "\n").encode())

    @classmethod
    def read(cls, folder: Folder) -> "Description":
        with folder.ranks.together():
            return cls._read(folder.description)

    @classmethod
    def _read(cls, path: Path) -> "Description":
        if not path.is_file():
            raise ValueError(f"{path.parent} is not the folder of a saved run: it has no {path.name}.")
        try:
            content = json.loads(path.read_bytes())  # from bytes, json sees through byte-order marks
            version = content["format_version"]
            if version <= FORMAT_VERSION:
                parts = content["run_id"], dict(content["settings"]), dict(content["mesh"])
                description = cls(*parts, content.get("chosen"))
                unchanged = description.checksum == content["checksum"]
        except (ValueError, KeyError, TypeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged ({cause}). Restore it from a copy.") from None
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, from pvtumour {content.get('pvtumour_version')}. "
                f"This is pvtumour {__version__}, which reads up to version {FORMAT_VERSION}: upgrade it."
            )
        if not unchanged:
            raise ValueError(
                f"{path} has been edited, so it no longer describes the stored results. Only "
                f"{' and '.join(ADJUSTABLE)} may change: undo the edit, or start a new run."
            )
        return description

    def read_settings(self, folder: Folder, given: Mapping[str, Any]) -> Settings:
        """The stored settings, with the callables and the changes that the user gives now."""
        given = british(given)
        if lacking := [name for name in self.callables if not callable(given.get(name))]:
            raise ValueError(
                f"The run in {folder.path} uses Python functions, which cannot be stored. Give them again, "
                f"in Python: Simulation.load(folder, {', '.join(f'{name}=...' for name in lacking)})."
            )
        values = dict(self.settings)
        for name, value in self.settings.items():
            if name in self.callables:
                values[name] = given[name]
            elif isinstance(value, dict) and name not in _MAPPINGS:
                with folder.ranks.together():
                    _verify(folder.setting(name), value["file_sha256"])
                    values[name] = np.load(folder.setting(name), allow_pickle=False)
        stored = Settings.create(**values)
        settings = stored.replace(**given)
        if changed := sorted(settings.differences(stored) - set(ADJUSTABLE)):
            raise ValueError(
                f"A saved run continues with its own settings, and only {' and '.join(ADJUSTABLE)} can "
                f"change, not {', '.join(changed)}. For other settings, start a new run."
            )
        return settings

    def mesh_files(self, folder: Folder) -> list[Path]:
        paths = [folder.mesh_piece(index) for index in range(len(self.mesh["pieces"]))]
        with folder.ranks.together():
            for index in range(folder.ranks.rank, len(paths), folder.ranks.size):
                _verify(paths[index], self.mesh["pieces"][index])
            if "scans" in self.mesh:
                _verify(folder.scans, self.mesh["scans"])
        return paths


def write_settings(folder: Folder, settings: Settings) -> dict[str, Any]:
    """Store the arrays among the settings, and return all of them in JSON's terms."""
    unused = settings.unused()
    encoded = {name: value for name, value in vars(settings).items() if name not in unused}
    with folder.ranks.together():
        for name, value in encoded.items():
            if isinstance(value, np.ndarray) and folder.leads:
                with files.replacing(folder.setting(name)) as stream:
                    np.save(stream, value, allow_pickle=False)
                encoded[name] = {"file_sha256": files.checksum(folder.setting(name))}
            elif callable(value):
                encoded[name] = {"callable": getattr(value, "__name__", type(value).__name__)}
    if functions := [name for name, value in vars(settings).items() if callable(value)]:
        warn(
            f"Python functions cannot be stored. To continue this run, give {', '.join(functions)} "
            "again to Simulation.load."
        )
    return folder.ranks.broadcast(encoded)


def write_mesh(folder: Folder, piece: Any) -> dict[str, Any]:
    """Store a Box, or each rank's vtkUnstructuredGrid, and return the entry for the description."""
    if isinstance(piece, Box):
        return {"box": dataclasses.asdict(piece)}
    filled = folder.ranks.all_gather(piece.GetNumberOfCells() > 0)
    checksum = None
    with folder.ranks.together():
        if filled[folder.ranks.rank]:
            path = folder.mesh_piece(sum(filled[: folder.ranks.rank]))
            files.write(path, VtuWriter().encode(piece))
            checksum = files.checksum(path)
    return {"pieces": list(filter(None, folder.ranks.all_gather(checksum)))}


def _verify(path: Path, checksum: str) -> None:
    if not path.is_file() or files.checksum(path) != checksum:
        raise ValueError(
            f"{path} is missing or damaged, and the run cannot continue without it. Restore it from a "
            "copy. The frames can still be viewed."
        )
