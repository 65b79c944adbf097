"""Write the settings' page of the manual, and their types for editors, from their declarations."""

import json
import textwrap
from pathlib import Path
from typing import Any

from pvtumour.settings import DECLARATIONS, UPDATABLE, spellings
from pvtumour.settings.declaration import GROUPS, Declaration
from pvtumour.settings.presets import PRESETS

ROOT = Path(__file__).parents[1]
INTRODUCTION = """<!-- `make docs` writes this page from pvtumour/settings/ and savfem/models/. -->
# Settings

The first name is Python's keyword and, with hyphens, the command line's flag. The second is ParaView's
property. [The model](model.md) explains the symbols, and [formulas](formulas.md) the fields. Keywords and
flags may be spelt the US way: `initial_tumor`, `seed_center`, `stabilization`."""
PRESET_INTRODUCTION = """## Presets

The first four are the simulations of the paper, which gives `rough` no mesh, step or end time, so those
are ours. [Supply](supply.md) shows the next three, and [variants](variants.md) the last two. Each has
`length_scale=1`, and any of its settings can be overridden. `resolution` is the number of cells per side:
squares are cut into two triangles, and cubes into six tetrahedra. A preset's `time_step` applies only if
you ask for [fixed steps](accuracy.md)."""

TYPES_INTRODUCTION = '''"""The settings as type checkers see them. `make docs` writes this file."""

import datetime
import os
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from vtkmodules.vtkCommonDataModel import vtkDataObject

from pvtumour.settings.declaration import Seed

if TYPE_CHECKING:
    from typing_extensions import Unpack as Unpack
else:  # Python 3.10 lacks it, and ParaView's has no typing_extensions. Only a checker needs its meaning.
    Unpack = getattr(typing, "Unpack", typing.Optional)

Source: TypeAlias = str | os.PathLike[str] | vtkDataObject
Field: TypeAlias = float | ArrayLike | Source | Seed | Sequence[Seed] | Callable[..., Any]
Table: TypeAlias = ArrayLike | os.PathLike[str] | Sequence[Any] | Mapping[str, Any]
Date: TypeAlias = str | datetime.date | np.datetime64
'''
TYPES = {
    "point": "ArrayLike",
    "field": "Field",
    "function": "float | str | Callable[..., Any]",
    "doses": "Table",
    "fractions": "Table",
    "drug": "Table",
    "date": "Date",
    "day": "float | Date",
    "constants": "Mapping[str, float] | Sequence[str]",
    "images": "Mapping[str, Source] | Sequence[str]",
}


def keywords() -> str:
    parts = [TYPES_INTRODUCTION]
    for title, names in (("Keywords", DECLARATIONS), ("Updates", UPDATABLE)):
        lines = [line for name in names for line in _typed(DECLARATIONS[name])]
        parts.append("\n    ".join([f"class {title}(TypedDict, total=False):", *lines]) + "\n")
    return "\n\n".join(parts)


def _typed(setting: Declaration) -> list[str]:
    kind = TYPES.get(setting.kind, setting.kind) + " | None" * (setting.default is None)
    if setting.choices:
        kind = f"Literal[{', '.join(map(json.dumps, setting.choices))}]"
    name, *others = spellings(setting.name)
    explained = textwrap.wrap(f'"""{setting.meaning}"""', 104)
    if len(explained) > 1:
        explained = [*textwrap.wrap(f'"""{setting.meaning}', 104), '"""']
    return [f"{name}: {kind}", *explained, *(f"{other}: {kind}" for other in others)]


def page() -> str:
    parts = [INTRODUCTION]
    for group in GROUPS:
        rows = [["Setting", "Symbol", "Default", "Meaning"], ["---"] * 4]
        for setting in DECLARATIONS.values():
            if setting.group == group:
                allowed = f" Allowed: {setting.allowed}." if setting.allowed else ""
                names = f"`{setting.name}`<br>`{setting.paraview_name}`"
                default = setting.unset if setting.default is None else _shown(setting.default)
                rows.append([names, setting.symbol, default, setting.meaning + allowed])
        parts += [f"## {group}", _table(rows)]
    rows = [["Preset", "What happens", "Domain", "Resolution", "Settings"], ["---"] * 5]
    for name, preset in PRESETS.items():
        domain = f"[−{preset.half_side:g}, {preset.half_side:g}]{'¹²³'[preset.dimension - 1]}"
        values = {**preset.overrides, "time_step": preset.time_step}
        overrides = "<br>".join(
            f"{key} = {_shown(value)}" for key, value in values.items() if value is not None
        )
        rows.append([f"`{name}`", preset.description, domain, str(preset.resolution), overrides])
    return "\n\n".join([*parts, PRESET_INTRODUCTION, _table(rows)]) + "\n"


def _shown(value: Any) -> str:
    return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"


def _table(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)


FILES = {ROOT / "docs/settings.md": page, ROOT / "plugin/pvtumour/settings/keywords.py": keywords}

if __name__ == "__main__":
    for path, content in FILES.items():
        path.write_text(content(), encoding="utf-8")
