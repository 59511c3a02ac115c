"""`stochres export`."""

from argparse import Namespace
from pathlib import Path

from stochres.base.errors import InputError
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_case_options,
    add_extension_option,
    add_problem_options,
    add_scenario_options,
    components_of,
    inputs_of,
    options_of,
)
from stochres.solve.options import Options


def define(command: NewCommand) -> None:

    parser = command("export", "write the model for another solver, or a period for another tool")
    add = parser.add_argument
    add(
        "--out",
        required=True,
        metavar="FILE",
        help="the model as .mps or .lp; with --plan, .dss for OpenDSS or .json for pandapower",
    )
    add("--plan", metavar="PLAN", help="plan.json, or its folder")
    add("--period", type=int, metavar="T", help="from 0")
    add("--scenario", metavar="NAME", help="default: the one with the highest net load")
    add_scenario_options(parser)
    add_case_options(parser)
    add_extension_option(parser)
    add_problem_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    of_a_plan = (args.plan, args.period, args.scenario) != (None, None, None)
    for_a_tool = Path(args.out).suffix.lower() in (".dss", ".json")
    return _period(args) if of_a_plan or for_a_tool else _model(args)


def _model(args: Namespace) -> Reply:
    from stochres.api.model import export_model

    case, scenarios, _ = world().together(lambda: inputs_of(args))
    options, own = options_of(args), components_of(args)
    world().on_root(lambda: export_model(case, args.out, scenarios, options, components=own))
    return 0, f"Wrote the extensive form to {args.out}"


def _period(args: Namespace) -> Reply:
    from stochres.api.export_period import export_period

    if options_of(args) != Options(seed=args.seed):
        raise InputError("--plan: a plan has its own options; drop those of the problem")
    if args.plan is None or args.period is None:
        raise InputError(f"{args.out}: give the --plan and the --period to write")
    case, scenarios, _ = world().together(lambda: inputs_of(args))
    own, given = components_of(args), args.scenario_file or args.scenarios or args.sampling
    name = world().on_root(
        lambda: export_period(
            case,
            args.plan,
            args.period,
            args.out,
            scenarios if given else None,
            scenario=args.scenario,
            components=own,
        )
    )
    return 0, f"Wrote period {args.period} of scenario {name} to {args.out}"
