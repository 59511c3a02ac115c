"""`stochres prepare`."""

from argparse import Namespace
from typing import TYPE_CHECKING

from stochres.base.errors import InputError, Stopped
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_solve_options,
    components_of,
    inputs_of,
    options_of,
)

if TYPE_CHECKING:
    from stochres import Case, Component, Options, ScenarioSet


def define(command: NewCommand) -> None:

    parser = command("prepare", "place mobile units and crews before a storm")
    add = parser.add_argument
    add("--damage", required=True, metavar="CSV", help="the damage scenarios")
    add("--test-damage", metavar="CSV", help="other storms, on which to price the placement")
    add("--method", choices=("ph", "ef"), default="ph", help="default: %(default)s")
    add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.api.staging import job_of, prepare
    from stochres.report.staging import staging_summary

    case, scenarios, options, components = _problem(args)
    inputs = case, args.damage, scenarios, options, components, args.test_damage, args.out
    job = world().together(lambda: job_of(*inputs, resume=args.resume))
    try:
        staging = prepare(job, world(), args.started)
    except Stopped as stop:
        if stop.plan is None:
            raise
        kept = "The checkpoint" if stop.plan.objective is None else "The best placement so far"
        note = f"Stopped. {kept} is in {args.out}; --resume goes on from there."
        return stop.exit_code, f"{staging_summary(stop.plan)}\n\n{note}"
    note = f"Wrote staging.json, report.html and the staged case/ in {args.out}"
    return 0, f"{staging_summary(staging)}\n\n{note}"


def compare_with_damage(args: Namespace) -> Reply:
    from stochres.api.staging import compare_staging
    from stochres.report.staging_comparison import stagings_summary

    case, scenarios, options, components = _problem(args)
    results = compare_staging(
        case,
        args.damage,
        scenarios,
        options,
        methods=[name.strip() for name in (args.methods or "ef,ph").split(",")],
        out=args.out,
        resume=args.resume,
        components=components,
    )
    return 0 if any(result.staging for result in results) else 3, stagings_summary(results)


def _problem(args: Namespace) -> "tuple[Case, ScenarioSet, Options, list[Component]]":

    if args.fault:
        raise InputError("--fault: before the storm, the faults are those of --damage")
    if args.holdout is not None:
        raise InputError("--holdout: a placement is tested on other storms, with --test-damage")
    case, scenarios, _ = world().together(lambda: inputs_of(args))
    return case, scenarios, options_of(args), components_of(args)
