"""ParaView scenes of formats 1 and 2, which go on as they were made.

In them every numerical setting had a value, and a scene may omit those that stood at their defaults.
A panel imports this file, so the solver is imported only once a scene needs it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pvtumour.settings import DECLARATIONS, Settings
from pvtumour.settings.presets import Preset
from pvtumour.settings.space import EVERYWHERE

if TYPE_CHECKING:
    from pvtumour.discrete.choices import Choices
    from pvtumour.discrete.extent import Extent
    from pvtumour.run import Run
    from savfem.parallel.ranks import Ranks

# An accuracy chose these, unless they had been changed or Accuracy Keeps named them.
_CHOSEN = {
    "scheme": "auto",
    "adaptive": False,
    "adaptive_tolerance": 1e-4,
    "time_step": 5e-4,
    "adapt_mesh": False,
    "degree": 1,
    "tolerance": 1e-9,
}
_DEFAULTS = _CHOSEN | {"output_interval": 0.002, "stabilisation": 0.001}
# On a source, these were blank until somebody typed a number.
_FROM_PRESET = "time_step", "stabilisation"
KEEPABLE = [DECLARATIONS[name].paraview_name for name in _CHOSEN if name != "scheme"]


def untouched(given: Mapping[str, Any], on_source: bool) -> list[str]:
    """The settings that hold a value only because the panel had no blank for them."""
    names = [name for name, default in _DEFAULTS.items() if given.get(name) == default]
    return [name for name in names if not (on_source and name in _FROM_PRESET)]


def kept(given: Mapping[str, Any], keeps: str, preset: Preset | None) -> dict[str, Any]:
    """What the property Accuracy Keeps stands for."""
    names = {name.replace("_", ""): name for name in _CHOSEN}
    defaults = _defaults(preset)
    values = {}
    for word in re.findall(r"\w+", keeps):
        name = names.get(word.replace("_", "").lower())
        if name is None:
            raise ValueError(f"Accuracy Keeps may name {', '.join(KEEPABLE)}, but not {word}.")
        values[name] = defaults[name]
    return {} if given.get("accuracy") is None else values


def settings(given: Mapping[str, Any], keeps: str, preset: Preset | None) -> Settings:
    """A scene's values in today's terms. `preset` is that of a source."""
    from pvtumour.store import migrations

    open_names = untouched(given, on_source=preset is not None)
    open_names += [name for name in _DEFAULTS if given.get(name) is None]
    values = {name: value for name, value in given.items() if name not in open_names}
    values = kept(values, keeps, preset) | values
    if accuracy := DECLARATIONS["accuracy"].check(values.get("accuracy")):
        values = _chosen_by(accuracy, values)
    values = _defaults(preset) | values
    if preset is None:
        return migrations.settings(Settings.create(**{"domain": EVERYWHERE} | values))
    return migrations.settings(preset.settings(**values))


@dataclass(frozen=True)
class Starter:
    """Starts the run of such a scene."""

    accuracy: float | None

    def __call__(self, mesh: Any, settings: Settings, ranks: "Ranks", *, on_first: bool) -> "Run":
        from pvtumour.run import Run

        # With an accuracy, a large scan would be given a cell_size.
        meshing = settings.replace(accuracy=None)
        return Run(mesh, meshing, ranks, on_first=on_first, as_stored=self._as_stored)

    def _as_stored(self, fitted: Settings, extent: "Extent") -> tuple[Settings, "Choices"]:
        from pvtumour.store import migrations

        return migrations.former_choices(fitted.replace(accuracy=self.accuracy), extent)


def _defaults(preset: Preset | None) -> dict[str, Any]:
    if preset is None:
        return _DEFAULTS
    own = {"time_step": preset.time_step, "stabilisation": preset.overrides.get("stabilisation")}
    return _DEFAULTS | {name: value for name, value in own.items() if value is not None}


def _chosen_by(accuracy: float, given: dict[str, Any]) -> dict[str, Any]:
    """The given values, and the accuracy's in place of the others."""
    scheme = DECLARATIONS["scheme"].check(given.get("scheme", "auto"))
    per_step = 0.2 * accuracy**2 if scheme == "euler" else 0.3 * accuracy**1.5
    chosen = {
        "adaptive": "time_step" not in given,
        "adaptive_tolerance": max(per_step, 1e-10),
        "time_step": _CHOSEN["time_step"],
        "adapt_mesh": True,
        "degree": 2 if accuracy > 0.003 else 3,
        "tolerance": max(3e-5 * accuracy**1.5, 1e-9),
    }
    return chosen | given | {"scheme": "bdf2" if scheme == "auto" else scheme}
