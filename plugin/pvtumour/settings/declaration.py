"""What a setting is: its default, meaning and range, and how a given value is checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

# A "field" is a number, a formula, an array's name, an array or a callable.
Kind = Literal["float", "int", "bool", "choice", "point", "field", "callable"]

FieldValue = float | str | np.ndarray | Callable[..., Any]
GROUPS = INITIAL, MODEL, TIME, DISCRETISATION, SOLVER = (
    "Initial data",
    "Model",
    "Time",
    "Discretisation",
    "Solver",
)

# Products of a few such numbers stay within floating point.
LARGEST, SMALLEST = 1e30, 1e-30


@dataclass(frozen=True)
class Seed:
    """A round tumour with a smooth edge, for `initial_tumour`. Give a list for several.

    Parameters
    ----------
    centre
        One to three coordinates, in the mesh's units.
    radius
        In the mesh's units.
    """

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", _point("A seed's centre", self.centre))
        if not (_is_number(self.radius) and 0 < self.radius < math.inf):
            raise ValueError(f"A seed's radius must be a number above 0, not {self.radius!r}.")

    def __str__(self) -> str:
        """The same seed as a formula."""
        return "seed({}, {}, {}, {})".format(*self.centre, float(self.radius))


@dataclass(frozen=True)
class Declaration:
    """One setting. A default of None means that the value is chosen automatically."""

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
    name: str = ""

    @property
    def paraview_name(self) -> str:
        return self.name.title().replace("_", "").replace("Sav", "SAV")

    @property
    def allowed(self) -> str:
        """The range in words, or "" if any value of the kind will do."""
        if self.choices:
            return ", ".join(self.choices[:-1]) + f" or {self.choices[-1]}"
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
            case "callable":
                if not callable(value):
                    raise self._refusal("a function of u", value)
                return value
            case "field":
                return self._field(value)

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
            raise self._refusal("a formula, an array or its name, a function, or a number", value)
        array = np.array(array, dtype=np.float64)
        array.flags.writeable = False
        return array

    def _refusal(self, wanted: str, value: Any) -> ValueError:
        return ValueError(f"{self.name} must be {f'{wanted} {self.allowed}'.strip()}, not {value!r:.60}.")


def setting(default: Any, *description: Any, **limits: Any) -> Any:
    """A field of the settings' dataclass, with its Declaration attached."""
    return field(default=default, metadata={"is": Declaration(default, *description, **limits)})


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _point(name: str, value: Any) -> tuple[float, ...]:
    try:
        coordinates = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        coordinates = np.empty(0)
    if not (1 <= len(coordinates) <= 3 and np.isfinite(coordinates).all()):
        raise ValueError(f"{name} must be one to three finite coordinates, not {value!r:.60}.")
    return tuple(np.pad(coordinates, (0, 3 - len(coordinates))).tolist())
