"""`stochres assess`."""

import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import stochres
from stochres.base.errors import InputError
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_case_options,
    add_extension_option,
    case_of,
    components_of,
    options_of,
)
from stochres.solve.options import Options

_SIZES = ("draws", "replications", "sample_size", "sampling")


def define(command: NewCommand) -> None:

    parser = command("assess", "estimate a plan's true cost and optimality gap on fresh samples")
    add = parser.add_argument
    add("plan", metavar="PLAN", help="plan.json or its folder; with --damage, staging.json")
    add("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group("the samples").add_argument
    add("--scenario-file", metavar="CSV", help="draw from these; default: the case's history")
    add("--sampling", choices=("days", "synthetic"), help="default: days")
    add("--draws", type=int, metavar="N", help="for the cost; default: 1000")
    add(
        "--replications", type=int, metavar="N", help="for the gap; default: 10, or 5 with --damage"
    )
    add("--sample-size", type=int, metavar="N", help="scenarios in each replication; default: 20")
    add("--damage", metavar="CSV", help="storms that a staging has not seen")
    add("--seed", type=int, default=Options.seed, metavar="S")
    add = parser.add_argument_group("the searches").add_argument
    add("--gap", type=float, default=Options.gap, metavar="G", help="default: %(default)s")
    add("--time-limit", type=float, metavar="SECONDS", help="shared by all of them")
    add("--threads", type=int, metavar="N", help="per rank")
    add("--solver", default=Options.solver, metavar="NAME")
    add_case_options(parser)
    add_extension_option(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.report.assessment import assessment_summary

    options, case, own = (
        options_of(args),
        world().together(lambda: case_of(args)),
        components_of(args),
    )
    file = args.scenario_file
    days = world().together(lambda: stochres.load_scenarios(case, file)) if file else None
    sizes = {name: getattr(args, name) for name in _SIZES if getattr(args, name) is not None}
    if args.damage:
        batches = sizes.pop("replications", 5)
        for name in sizes:
            raise InputError(f"--{name.replace('_', '-')} is for a plan: drop it, or --damage")
        found = stochres.assess_staging(
            case, args.plan, args.damage, days, options, batches=batches, components=own
        )
        return 0, json.dumps(found) if args.json else _staging_summary(found)
    if (path := Path(args.plan)).name == "staging.json" or (path / "staging.json").is_file():
        raise InputError(f"{path}: a staging is assessed on storms; name them with --damage CSV")
    result = stochres.assess_plan(case, args.plan, days, options, **sizes, components=own)
    return 0, json.dumps(asdict(result)) if args.json else assessment_summary(result)


def _staging_summary(found: dict[str, Any]) -> str:
    return (
        f"{found['storms']:,} storms in {found['batches']} replications.\n"
        f"  expected cost: {found['cost']:,.0f}\n"
        f"  optimality gap: at most {found['gap_ci95'][1]:,.0f}, at 95%"
    )
