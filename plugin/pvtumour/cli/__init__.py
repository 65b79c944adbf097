"""The `pvtumour` command. Each subcommand imports what it needs, so the launchers never load VTK."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from pvtumour import __version__
from pvtumour.cli.commands import COMMANDS


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words and words[0] in COMMANDS:
        from pvtumour.cli.reporting import report

        return report(import_module(f"pvtumour.cli.{words[0]}").main, words[1:])

    from pvtumour.paraview.install import commands as paraview

    if words and words[0] in paraview.COMMANDS:
        return paraview.main(words)
    parser = argparse.ArgumentParser(
        prog="pvtumour",
        description="Tumour growth simulated inside the ParaView and pyvista pipeline.",
        epilog="To begin: pvtumour run --preset single --out growth && pvtumour render growth",
    )
    parser.add_argument("--version", action="version", version=f"pvtumour {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in {**COMMANDS, **paraview.COMMANDS}.items():
        choices.add_parser(name, help=summary)
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return 2
