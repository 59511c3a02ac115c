"""`stochres init`."""

from argparse import Namespace

import stochres
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    on_root,
)


def define(command: NewCommand) -> None:
    parser = command("init", "copy a case to edit", case=False)
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument(
        "--from", dest="source", default="bw33", metavar="CASE", help="default: bw33"
    )
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    return 0, f"Wrote {stochres.copy_case(args.source, args.folder)}"
