"""`stochres report`."""

from argparse import Namespace

import stochres
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    on_root,
)


def define(command: NewCommand) -> None:
    parser = command("report", "write DIR/report.html from a result folder", case=False)
    parser.add_argument("folder", metavar="DIR")
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    return 0, f"Wrote {stochres.write_report(args.folder)}"
