"""`stochres export`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from stochres._base.errors import InputError
from stochres._base.ranks import world


def define(command: Callable[..., ArgumentParser]) -> None:
    from stochres.cli._parser import _add_case_options, _add_extension_option, _add_scenario_options

    parser = command("export", "write one period of a plan for OpenDSS or pandapower")
    add = parser.add_argument
    add("--out", required=True, metavar="FILE", help=".dss for OpenDSS, .json for pandapower")
    add("--plan", metavar="PLAN", help="plan.json, or its folder")
    add("--period", type=int, metavar="T", help="from 0")
    add("--scenario", metavar="NAME", help="default: the one with the highest net load")
    _add_scenario_options(parser)
    _add_case_options(parser)
    _add_extension_option(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> tuple[int, str]:
    from stochres._api._export_period import export_period
    from stochres.cli._commands import _components, _inputs

    if args.plan is None or args.period is None:
        raise InputError(f"{args.out}: give the --plan and the --period to write")
    case, scenarios, _ = world().together(lambda: _inputs(args))
    own, given = _components(args), args.scenario_file or args.scenarios or args.sampling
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
