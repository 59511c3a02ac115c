"""`stochres scenarios`."""

from argparse import Namespace
from pathlib import Path

import stochres
from stochres.base.files import Output
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_sampling_options,
    on_root,
)


def define(command: NewCommand) -> None:
    parser = command("scenarios", "draw scenarios from the case's history")
    parser.add_argument("--count", type=int, required=True, metavar="N")
    parser.add_argument("--out", required=True, metavar="CSV")
    add_sampling_options(parser)
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    case = stochres.load_case(args.case)
    Output("scenarios", [Path(args.out)], inputs=[case.history])
    drawn = stochres.make_scenarios(case, args.count, sampling=args.sampling, seed=args.seed)
    stochres.save_scenarios(drawn, args.out)
    return 0, f"Wrote {len(drawn):,} scenarios of {case.periods} periods to {args.out}"
