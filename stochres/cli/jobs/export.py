"""`stochres export`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from stochres._base.errors import InputError
from stochres._base.ranks import world
from stochres.solve._options import Options


def define(command: Callable[..., ArgumentParser]) -> None:
    from stochres.cli._parser import (
        _add_case_options,
        _add_extension_option,
        _add_problem_options,
        _add_scenario_options,
    )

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
    _add_scenario_options(parser)
    _add_case_options(parser)
    _add_extension_option(parser)
    _add_problem_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> tuple[int, str]:
    of_a_plan = (args.plan, args.period, args.scenario) != (None, None, None)
    for_a_tool = Path(args.out).suffix.lower() in (".dss", ".json")
    return _period(args) if of_a_plan or for_a_tool else _model(args)


def _model(args: Namespace) -> tuple[int, str]:
    from stochres._api._model import export_model
    from stochres.cli._commands import _components, _inputs, _options

    case, scenarios, _ = world().together(lambda: _inputs(args))
    options, own = _options(args), _components(args)
    world().on_root(lambda: export_model(case, args.out, scenarios, options, components=own))
    return 0, f"Wrote the extensive form to {args.out}"


def _period(args: Namespace) -> tuple[int, str]:
    from stochres._api._export_period import export_period
    from stochres.cli._commands import _components, _inputs, _options

    if _options(args) != Options(seed=args.seed):
        raise InputError("--plan: a plan has its own options; drop those of the problem")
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
