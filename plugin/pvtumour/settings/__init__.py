"""Every setting, declared once. Keywords, flags, the ParaView panel and the manual come from here."""

import dataclasses
import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvtumour.settings.declaration import Declaration
from pvtumour.settings.model import ModelSettings
from pvtumour.settings.space import SpaceSettings
from pvtumour.settings.stepping import SteppingSettings
from savfem.stepping import schedule


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(SteppingSettings, ModelSettings, SpaceSettings):
    """A checked set of settings."""

    def __post_init__(self) -> None:
        for name, declaration in DECLARATIONS.items():
            object.__setattr__(self, name, declaration.check(getattr(self, name)))
        if (self.potential is None) != (self.potential_derivative is None):
            raise ValueError("potential and potential_derivative go together: give both or neither.")

    @classmethod
    def create(cls, **values: Any) -> "Settings":
        """Like the constructor, but a misspelt name gets a suggestion."""
        for name in sorted(values.keys() - DECLARATIONS.keys()):
            likely = difflib.get_close_matches(name.lower(), DECLARATIONS, n=1, cutoff=0.7)
            hint = f"Did you mean {likely[0]!r}?" if likely else f"The settings: {', '.join(DECLARATIONS)}."
            if name == "resolution":
                hint = "Only presets have one. For a mesh, use refinements."
            raise ValueError(f"There is no setting {name!r}. {hint}")
        return cls(**values)

    def replace(self, **changes: Any) -> "Settings":
        return self.create(**vars(self) | changes)

    def differences(self, other: "Settings") -> set[str]:
        """The names of the settings whose values differ."""
        return {name for name in DECLARATIONS if not _same(getattr(self, name), getattr(other, name))}

    def frame_times(self) -> np.ndarray:
        return schedule.frame_times(self.time_step, self.output_interval, self.end_time, self.adaptive)


DECLARATIONS: dict[str, Declaration] = {
    field.name: dataclasses.replace(field.metadata["is"], name=field.name)
    for field in dataclasses.fields(Settings)
}


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other, equal_nan=True)
    return bool(one == other)
