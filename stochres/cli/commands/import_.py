"""`stochres import`."""

from argparse import Namespace

import stochres
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    on_root,
)


def define(command: NewCommand) -> None:
    parser = command(
        "import", "make a case from a pandapower, MATPOWER or OpenDSS file", case=False
    )
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--out", required=True, metavar="DIR")
    parser.add_argument(
        "--operable",
        metavar="DEVICES",
        help="OpenDSS: the kinds of device that a plan may operate, and patterns for the names of "
        "lines, such as 'switch,*fuse*'; default: switch,recloser,relay,fuse",
    )
    parser.add_argument("--balanced", action="store_true", help="OpenDSS: leave out the phases")
    parser.add_argument(
        "--buses", metavar="CSV", help="further columns by bus: x, y, customers, shed_per_kwh, ..."
    )
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    kinds = None if args.operable is None else args.operable.split(",")
    imported = stochres.import_network(
        args.file, args.out, operable=kinds, balanced=args.balanced, buses=args.buses
    )
    lines = [f"Wrote {imported.path}"]
    notes = {
        "Assumed": imported.assumed,
        "Left out": imported.left_out,
        "Warnings": imported.warnings,
    }
    for title, sentences in notes.items():
        lines += [f"{title}:" if sentences else f"{title}: none", *(f"  - {s}" for s in sentences)]
    return 0, "\n".join(lines)
