"""What a setting is: its default, meaning and range, and how a given value is checked."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

from pvtumour.settings import cells, schedules
from pvtumour.settings.doses import DOSES
from pvtumour.settings.formula import CONSTANTS
from pvtumour.settings.operations import FUNCTIONS
from pvtumour.settings.syntax import SHAPES
from pvtumour.settings.view import SettingsView
from savfem.modelling.parameters import FLOW, MODEL, SUPPLY, TREATMENT

# A "field" is a number, a formula, an array or its name, a callable, or an image: a file or a data set.
Kind = Literal[
    "float", "int", "bool", "choice", "point", "field", "function", "images", "constants",
    "doses", "fractions", "drug", "date", "day",
]  # fmt: skip
SCHEDULES = {"doses": DOSES, "fractions": schedules.FRACTIONS, "drug": schedules.DRUG}

FieldValue = float | str | np.ndarray | Callable[..., Any]
ACCURACY, DOMAIN, INITIAL = "Accuracy", "Domain", "Initial data"
TIME, DISCRETISATION, SOLVER = "Time", "Discretisation", "Solver"
GROUPS = ACCURACY, DOMAIN, INITIAL, MODEL, SUPPLY, TREATMENT, FLOW, TIME, DISCRETISATION, SOLVER

# Products of a few such numbers stay within floating point.
LARGEST, SMALLEST = 1e30, 1e-30
# Names that mean something in a formula, and so neither an image nor a file.
RESERVED = (*"xyztun", "boundary", "coords", "coordsX", "coordsY", "coordsZ", "pi", "and", "or")
MOST_CONSTANTS = 1000


@dataclass(frozen=True, init=False)
class Seed:
    """A round tumour with a smooth edge, for `initial_tumour`. Give a list for several.

    Parameters
    ----------
    centre, center : sequence of float
        One to three coordinates, in the mesh's units. Give either.
    radius : float
        In the mesh's units. There the tumour fraction is ½.

    Examples
    --------
    >>> from pvtumour import Seed
    >>> print(Seed((-0.3, 0), 0.2))
    ball(-0.3, 0.0, 0.0, 0.2)
    """

    centre: Sequence[float]
    radius: float

    def __init__(
        self,
        centre: Sequence[float] | None = None,
        radius: float | None = None,
        *,
        center: Sequence[float] | None = None,
    ) -> None:
        if centre is not None and center is not None:
            raise ValueError("A seed takes centre or center, not both.")
        object.__setattr__(self, "centre", _point("A seed's centre", center if centre is None else centre))
        if radius is None or not (_is_number(radius) and 0 < radius < math.inf):
            raise ValueError(f"A seed's radius must be a number above 0, not {radius!r}.")
        object.__setattr__(self, "radius", radius)

    def __str__(self) -> str:
        """The same seed as a formula."""
        return "ball({}, {}, {}, {})".format(*self.centre, float(self.radius))


@dataclass(frozen=True)
class Declaration:
    """One setting. If its default is None, `unset` says in a few words what that stands for."""

    default: Any
    kind: Kind
    group: str
    help: str
    symbol: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    advanced: bool = False
    unset: str = "automatic"
    unit: str = ""
    name: str = ""

    @property
    def paraview_name(self) -> str:
        return self.name.title().replace("_", "").replace("Sav", "SAV")

    @property
    def meaning(self) -> str:
        """The help, with any unit."""
        return f"{self.help} In {self.unit}." if self.unit else self.help

    @property
    def allowed(self) -> str:
        """The range in words, or "" if any value of the kind will do."""
        if self.choices:
            *others, last = self.choices
            return f"{', '.join(others)} or {last}" if others else last
        if self.at_least is not None and self.at_most is not None:
            return f"from {self.at_least:g} to {self.at_most:g}"
        if self.at_least is not None:
            return f"at least {self.at_least:g}"
        return "" if self.above is None else f"above {self.above:g}"

    def check(self, value: Any) -> Any:
        """The value in its normal form, or a ValueError that says what would do."""
        if value is None and self.default is None:
            return None
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        match self.kind:
            case "float":
                return self._number(value)
            case "int":
                if not self._number(value).is_integer():
                    raise self._refusal("a whole number", value)
                return int(value)
            case "bool":
                if not (isinstance(value, Real | np.bool_) and value in (0, 1)):
                    raise self._refusal("True or False", value)
                return bool(value)
            case "choice":
                if not (isinstance(value, str) and value.lower() in self.choices):
                    raise self._refusal("one of", value)
                return value.lower()
            case "point":
                return _point(self.name, value)
            case "function":
                if not (callable(value) or isinstance(value, str) or _is_number(value)):
                    raise self._refusal("a formula in u, or a function of u", value)
                return value if callable(value) else str(value).strip() or None
            case "doses" | "fractions" | "drug":
                return schedules.read_schedule(self.name, value, SCHEDULES[self.kind], LARGEST)
            case "date" | "day":
                return self._day(value)
            case "constants":
                return self._constants(value)
            case "field":
                return self._field(value)
            case "images":
                return self._images(value)

    def as_text(self, value: Any) -> str:
        """A checked schedule, day, date or set of constants, as one line that `check` reads back."""
        if value is None:
            return ""
        if self.kind in SCHEDULES:
            return schedules.as_text(value)
        if self.kind == "constants":
            return "; ".join(f"{name}={cells.shown(number)}" for name, number in value.items())
        return cells.shown(value)

    def _day(self, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in ("", "none"):
            return self.default
        try:
            day = cells.read_day(value) if self.kind == "day" else cells.read_date(cells.as_cell(value))
        except ValueError as error:
            or_number = " A day can also be a number." if self.kind == "day" else ""
            raise ValueError(f"{self.name}: {value!r:.60} {error}.{or_number}") from None
        return day if isinstance(day, str) else self._number(day)

    def _constants(self, value: Any) -> SettingsView | None:
        """From a mapping, or from texts `name=number`: a list of them, or joined by semicolons."""
        if isinstance(value, list | tuple) and all(isinstance(line, str) for line in value):
            value = ";".join(value)
        if isinstance(value, str):
            lines = [line.strip() for line in re.split(r"[;\n]|,(?= ?[^\W\d])", value)]
            lines = [line for line in lines if line.lower() not in ("", "none")]
            pairs = [(line.partition("=")[0].strip(), line.partition("=")[2].strip()) for line in lines]
        elif isinstance(value, Mapping):
            pairs = list(value.items())
        else:
            raise self._refusal("a dictionary from names to numbers", value)
        if len(pairs) > MOST_CONSTANTS:
            raise ValueError(f"{self.name} has {len(pairs)} names, and the limit is {MOST_CONSTANTS}.")
        constants: dict[str, float] = {}
        for name, given in pairs:
            number = cells.plain_number(cells.as_cell(given))
            if isinstance(number, str) or not abs(number) <= LARGEST:
                raise ValueError(
                    f"{self.name}: {name!r:.60} must be a finite number up to {LARGEST:g} in size, not "
                    f"{given!r:.60}. Write NAME=VALUE with a decimal point, such as D=0.25."
                )
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(
                    f"{self.name}: {name!r:.60} cannot be a name in a formula. Use letters, digits and _, "
                    "and start with a letter."
                )
            if _has_a_meaning(name):
                raise ValueError(f"{self.name}: {name} already means something in a formula. Rename it.")
            if name in constants:
                raise ValueError(f"{self.name}: {name} is given twice. Keep one of its values.")
            constants[name] = number
        return SettingsView(constants) if constants else None

    def _number(self, value: Any) -> float:
        if not (
            _is_number(value)
            and -math.inf < value < math.inf
            and (self.above is None or value > self.above)
            and (self.at_least is None or value >= self.at_least)
            and (self.at_most is None or value <= self.at_most)
        ):
            raise self._refusal("a whole number" if self.kind == "int" else "a finite number", value)
        if abs(value) > LARGEST or (self.above == 0 and value < SMALLEST):
            raise self._refusal(f"a number between {SMALLEST:g} and {LARGEST:g} in size,", value)
        return float(value)

    def _field(self, value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if is_data_set(value):
            return value
        seeds = [value] if isinstance(value, Seed) else value
        if isinstance(seeds, list | tuple) and seeds and all(isinstance(seed, Seed) for seed in seeds):
            return str(seeds[0]) if len(seeds) == 1 else f"max({', '.join(map(str, seeds))})"
        if isinstance(value, str):
            if not value.strip():
                return self.default
            try:
                value = float(value)
            except ValueError:
                return value
        if callable(value):
            return value
        if _is_number(value):
            return self._number(value)
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.ndim == 0 or array.dtype.kind not in "biuf":
            raise self._refusal("a formula, an array or its name, a file, a function, or a number", value)
        array = np.array(array, dtype=np.float64)
        array.flags.writeable = False
        return array

    def _images(self, value: Any) -> SettingsView | None:
        """From a mapping, or from texts `name=file`: a list of them, or one on each line."""
        if isinstance(value, str):
            value = re.split(r"\n|;(?=\s*\w+\s*=)", value)
        if isinstance(value, list | tuple) and all(isinstance(line, str) for line in value):
            pairs = [[part.strip() for part in line.partition("=")[::2]] for line in value if line.strip()]
        elif isinstance(value, Mapping):
            pairs = [[name, source] for name, source in value.items()]
        else:
            raise self._refusal("a dictionary from names to files or data sets", value)
        images: dict[str, Any] = {}
        for name, source in pairs:
            source = os.fsdecode(source) if isinstance(source, os.PathLike) else source
            if isinstance(source, str) and not source:
                raise ValueError(f"{self.name}: write {name!r} as NAME=FILE, such as lesion=tumour.nrrd.")
            if not (isinstance(source, str) or is_data_set(source)):
                raise ValueError(f"{self.name}: {name} must be a file or a data set, not {source!r:.60}.")
            if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
                raise ValueError(
                    f"{self.name}: {name!r} cannot name an image in a formula. Use letters, digits and _, "
                    "start with a letter, and avoid x, y, z, t, u, n and boundary."
                )
            if name in images:
                raise ValueError(f"{self.name}: two images are called {name}. Give each its own name.")
            images[name] = source
        return SettingsView(images) if images else None

    def _refusal(self, wanted: str, value: Any) -> ValueError:
        return ValueError(f"{self.name} must be {f'{wanted} {self.allowed}'.strip()}, not {value!r:.60}.")


def setting(default: Any, *description: Any, **limits: Any) -> Any:
    """A field of the settings' dataclass, with its Declaration attached."""
    return field(default=default, metadata={"is": Declaration(default, *description, **limits)})


def is_data_set(value: Any) -> bool:
    """Whether it is one of VTK's or pyvista's. Telling that does not import VTK."""
    return any(kind.__name__ == "vtkDataObject" for kind in type(value).__mro__)


def _has_a_meaning(name: str) -> bool:
    return any(name in names for names in (RESERVED, CONSTANTS, FUNCTIONS, SHAPES))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _split_coordinates(name: str, text: str) -> list[str]:
    if re.search(r"\d,\d", text) and re.search(r"[\s;]", text):
        raise ValueError(
            f"{name}: {text!r} seems to have a decimal comma. Write decimals with a point, as in 0.5 0, and "
            "separate all the coordinates in the same way."
        )
    return re.split(r"[,\s]+", text)


def _point(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        value = _split_coordinates(name, value.strip("()[], "))
    try:
        coordinates = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        coordinates = np.empty(0)
    if not (1 <= len(coordinates) <= 3 and np.isfinite(coordinates).all()):
        raise ValueError(f"{name} must be one to three finite coordinates, not {value!r:.60}.")
    return tuple(np.pad(coordinates, (0, 3 - len(coordinates))).tolist())
