"""`stochres compare`."""

from argparse import Namespace

import stochres
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_solve_options,
    components_of,
    inputs_of,
    options_of,
)
from stochres.cli.commands.prepare import compare_with_damage


def define(command: NewCommand) -> None:
    parser = command("compare", "run several methods on one scenario set")
    parser.add_argument(
        "--methods", metavar="LIST", help="default: ef,ph,ccg; with --damage, ef,ph"
    )
    parser.add_argument("--damage", metavar="CSV", help="compare the methods of prepare")
    add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.report.comparison import compare_summary

    if args.damage:
        return compare_with_damage(args)
    options = options_of(args)
    methods = [name.strip() for name in (args.methods or "ef,ph,ccg").split(",")]
    case, scenarios, holdout = world().together(lambda: inputs_of(args))
    results = stochres.compare_methods(
        case,
        scenarios,
        options,
        methods=methods,
        out=args.out,
        resume=args.resume,
        holdout=holdout,
        components=components_of(args),
    )
    return 0 if any(result.plan for result in results) else 3, compare_summary(results)
