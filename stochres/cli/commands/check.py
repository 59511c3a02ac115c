"""`stochres check`."""

import json
from argparse import Namespace
from dataclasses import asdict

import stochres
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_case_options,
    add_extension_option,
    add_scenario_options,
    components_of,
    inputs_of,
)


def define(command: NewCommand) -> None:
    parser = command("check", "check a plan against a scenario set")
    parser.add_argument("plan", metavar="PLAN", help="plan.json, or its folder")
    parser.add_argument("--ac", action="store_true", help="with --json: the power flow's extremes")
    parser.add_argument(
        "--phases",
        action="store_true",
        help="check by phase even if the case is balanced, and name the worst phases",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--threads", type=int, metavar="N", help="per rank")
    add_scenario_options(parser)
    add_extension_option(parser)
    add_case_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.report.terminal import check_summary

    case, scenarios, _ = world().together(lambda: inputs_of(args))
    world().together(lambda: stochres.load_plan(args.plan))
    verdict = stochres.check_plan(
        case,
        args.plan,
        scenarios,
        ac=args.ac or not args.json,
        phases=args.phases,
        threads=args.threads,
        components=components_of(args),
    )
    unasked = [key for key in ("ac", "phases") if not getattr(args, key)]
    figures = {key: value for key, value in asdict(verdict).items() if key not in unasked}
    return 0 if verdict.ok else 1, json.dumps(figures) if args.json else check_summary(verdict)
