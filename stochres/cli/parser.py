"""The command line's grammar. It loads nothing heavy, so that `--help` is instant."""

import argparse
from importlib import import_module
from pkgutil import iter_modules

from stochres.cli import commands


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stochres",
        description="Plan the restoration of a faulted distribution grid over many scenarios.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str, *, case: bool = True) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=text, description=text, allow_abbrev=False)
        if case:
            sub.add_argument("case", metavar="CASE", help="bw33, tpc83, a case file or its folder")
        return sub

    for module in iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").define(command)
    return parser
