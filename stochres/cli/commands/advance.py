"""`stochres advance`."""

from argparse import Namespace
from collections.abc import Iterable

import stochres
from stochres.base.errors import InputError
from stochres.cli.arguments import NewCommand, Reply, add_extension_option, on_root


def define(command: NewCommand) -> None:

    parser = command("advance", "write the case for the rest of the horizon, to plan on from now")
    add = parser.add_argument
    add("plan", metavar="PLAN", help="plan.json, or its folder")
    add("--hours", type=float, required=True, metavar="H", help="of the plan that are over")
    add("--out", required=True, metavar="DIR")
    add("--fault", action="append", default=[], metavar="BRANCH", help="a new fault; repeatable")
    add(
        "--repair",
        action="append",
        default=[],
        metavar="BRANCH=HOURS",
        help="the work that a repair still needs, 0 if it is done; repeatable",
    )
    add("--scenario-file", metavar="CSV", help="default: the plan's scenarios")
    add_extension_option(parser)
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    from stochres.api.advance import advance_case
    from stochres.api.inputs import load_case, load_scenarios
    from stochres.report.state_summary import state_summary

    case, repairs = load_case(args.case), _repairs(args.repair)
    scenarios = load_scenarios(case, args.scenario_file) if args.scenario_file else None
    path = advance_case(
        case,
        args.plan,
        args.hours,
        args.out,
        scenarios,
        faults=args.fault,
        repairs=repairs,
        components=stochres.load_extensions(args.extension or ()),
    )
    lines = [*state_summary(load_case(path)), f"Wrote {path}. Correct it if need be, and solve it."]
    return 0, "\n".join(lines)


def _repairs(arguments: Iterable[str]) -> dict[str, float]:
    hours: dict[str, float] = {}
    for argument in arguments:
        branch, _, number = argument.rpartition("=")
        if branch in hours:
            raise InputError(f"--repair: duplicate time for branch {branch!r}")
        try:
            hours[branch] = float(number if branch else "")
        except ValueError:
            raise InputError(
                f"--repair: expected BRANCH=HOURS, such as 2-3=1.5, not {argument!r}"
            ) from None
    return hours
