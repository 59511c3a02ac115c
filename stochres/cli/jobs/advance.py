"""`stochres advance`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable

import stochres
from stochres._base.errors import InputError
from stochres._base.ranks import world


def define(command: Callable[..., ArgumentParser]) -> None:
    from stochres.cli._parser import _add_extension_option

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
    _add_extension_option(parser)
    parser.set_defaults(run=lambda args: world().on_root(lambda: _run(args)))


def _run(args: Namespace) -> tuple[int, str]:
    from stochres._api._advance import advance_case
    from stochres._api._inputs import load_case, load_scenarios
    from stochres.report._state_summary import state_summary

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
