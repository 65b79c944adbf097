"""The flags that say what to simulate. Those of the settings are made from their declarations."""

import argparse
import difflib
import os
import re
from typing import Any, NoReturn

from pvtumour.cli.commands import COMMANDS
from pvtumour.settings import DECLARATIONS, Settings, spellings
from pvtumour.settings.declaration import GROUPS, Declaration
from pvtumour.settings.presets import PRESETS, Box, find_preset
from pvtumour.settings.spherical import DOMAIN_RADIUS, Ball

_PLACEHOLDERS = {
    "float": "X",
    "int": "N",
    "field": "FORMULA",
    "function": "FORMULA",
    "doses": "TABLE",
    "fractions": "TABLE",
    "drug": "TABLE",
    "date": "DATE",
    "day": "DAY",
    "point": "X Y Z",
}
# These are given once for each entry, by a flag in the singular.
_ENTRIES = {"images": "NAME=FILE", "constants": "NAME=VALUE"}
_COORDINATES = re.compile(r"[-+]?[.\d][-+.,;\deE]*")


class UsageError(ValueError):
    """The command line itself is wrong."""


class Parser(argparse.ArgumentParser):
    """A subcommand's parser, whose flags take values that start with a minus."""

    def __init__(self, command: str, usage: str, source_help: str) -> None:
        super().__init__(f"pvtumour {command}", usage, COMMANDS[command], allow_abbrev=False)
        self.add_argument("source", nargs="?", metavar="MESH", help=source_help)
        self.add_argument("--preset", metavar="NAME", help=f"in place of a mesh: {', '.join(PRESETS)}")
        self.add_argument("--resolution", type=_number, metavar="N", help="cells per side of the preset")
        self.add_argument("--spherical", action="store_true", help="in place of a mesh: a ball's radius")
        self.add_argument("--domain-radius", type=_number, metavar="X", help=DOMAIN_RADIUS.meaning)
        self.add_argument("--quiet", action="store_true", help="print only warnings and errors")
        groups = {title: self.add_argument_group(title) for title in GROUPS}
        for name, declaration in DECLARATIONS.items():
            shown, *others = _flags(declaration)
            how = {"dest": name, "default": argparse.SUPPRESS, **_reading(declaration)}
            groups[declaration.group].add_argument(shown, help=_help(declaration), **how)
            for flag in others:
                self.add_argument(flag, help=argparse.SUPPRESS, **how)

    def parse(self, words: list[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
        """The options, and the settings that were given."""
        options, unknown = self.parse_known_args(self._joined(words))
        for word in unknown:
            likely = difflib.get_close_matches(word.partition("=")[0], self._option_string_actions, n=1)
            hint = f"Did you mean {likely[0]}?" if likely else "Quote a formula or path that has spaces."
            self.error(f"{word!r} is not understood. {hint}")
        if options.resolution is not None and options.preset is None:
            self.error("--resolution goes with --preset. To make a mesh finer, use --refinements.")
        if options.source is not None and options.preset is not None:
            self.error(f"Give either {options.source} or --preset, not both.")
        if options.spherical and (options.source is not None or options.preset is not None):
            self.error("--spherical takes no mesh or --preset.")
        if options.domain_radius is not None and not options.spherical:
            self.error("--domain-radius goes with --spherical.")
        given = {name: value for name, value in vars(options).items() if name in DECLARATIONS}
        if options.source is None and options.preset is None and os.path.exists(given.get("domain", "")):
            options.source = given["domain"]  # a mask is its own mesh
        return options, given

    def _joined(self, words: list[str]) -> list[str]:
        """`--flag value` as `--flag=value`: argparse would take -1e-3 or -x^2 for another flag."""
        joined, rest = [], list(words)
        while rest:
            word = rest.pop(0)
            action = self._option_string_actions.get(word)
            if action and action.nargs is None and rest and not rest[0].startswith("--"):
                word += "=" + rest.pop(0)
                while action.metavar == _PLACEHOLDERS["point"] and rest and _COORDINATES.fullmatch(rest[0]):
                    word += " " + rest.pop(0)
            joined.append(word)
        return joined

    def error(self, message: str) -> NoReturn:
        end = "" if message.endswith((".", "?")) else "."
        raise UsageError(f"{message}{end} See `{self.prog} --help`.")


def chosen(options: argparse.Namespace, given: dict[str, Any]) -> tuple[Box | None, Settings]:
    """The preset's box or the ball, if there is one, and the checked settings."""
    box: Box | None
    if options.spherical:
        settings = Settings.create(**given)
        box = Ball.around(settings, options.domain_radius)
    elif options.preset is None:
        box, settings = None, Settings.create(**given)
    else:
        preset = find_preset(options.preset)
        settings = preset.settings(**given)
        box = preset.box(options.resolution, settings)
    settings.frame_times()  # refuse absurdly many frames before reading a large mesh
    return box, settings


def _flags(declaration: Declaration) -> list[str]:
    """The flag that the help shows, and its other spellings."""
    names = spellings(declaration.name)
    if declaration.kind in _ENTRIES:
        names.insert(0, declaration.name.removesuffix("s"))
    return ["--" + name.replace("_", "-") for name in names]


def _reading(declaration: Declaration) -> dict[str, Any]:
    if declaration.kind == "bool":
        return {"action": argparse.BooleanOptionalAction}
    if declaration.kind in _ENTRIES:
        return {"action": "append", "metavar": _ENTRIES[declaration.kind]}
    convert = _number if declaration.kind in ("float", "int") else str
    return {"type": convert, "metavar": _PLACEHOLDERS.get(declaration.kind) or "|".join(declaration.choices)}


def _help(declaration: Declaration) -> str:
    facts = [declaration.symbol, "" if declaration.choices else declaration.allowed]
    if declaration.kind == "bool":
        facts.append(f"{'on' if declaration.default else 'off'} by default")
    elif declaration.default is not None:
        facts.append(f"default {declaration.default}")
    details = "; ".join(filter(None, facts))
    return (f"{declaration.meaning} [{details}]" if details else declaration.meaning).replace("%", "%%")


def _number(text: str) -> float | str:
    """What is no number stays text, for the setting itself to refuse."""
    try:
        return float(text)
    except ValueError:
        return text
