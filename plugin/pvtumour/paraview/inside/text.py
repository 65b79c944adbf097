"""Values as the panel's text boxes hold them."""

from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from pvtumour.settings.declaration import Seed


def to_text(value: Any) -> str:
    """Text from which `from_text` gets the same value, to the last bit."""
    if value is None:
        return ""
    if isinstance(value, str | Seed):
        return str(value)
    if isinstance(value, Real):
        return str(int(value)) if isinstance(value, Integral) else repr(float(value))
    if isinstance(value, list | tuple | np.ndarray) and len(value) <= 3:
        return ", ".join(map(to_text, value))
    raise TypeError(f"This property takes a number or text, such as an array's name, not {value!r:.60}.")


def from_text(text: str) -> Any:
    """None for a blank, a number or a tuple of them if that is what the text spells, or else the text."""
    if not text.strip():
        return None
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    with suppress(ValueError):
        if len(numbers := text.replace(",", " ").split()) == 3:
            return tuple(map(float, numbers))
    return text
