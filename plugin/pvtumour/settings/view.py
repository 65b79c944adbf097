"""The settings as a Simulation shows them."""

from typing import Any, NoReturn


class SettingsView(dict[str, Any]):
    """A dictionary that refuses changes, which would have no effect. Unlike a mapping proxy, it pickles."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(
            "A Simulation's settings are read-only. Call its update method, or make a new one from "
            "`simulation.settings | {name: value}`."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self),)
