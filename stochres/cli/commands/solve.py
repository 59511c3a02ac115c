"""`stochres solve`."""

from argparse import Namespace

from stochres.base.errors import Stopped
from stochres.base.ranks import world
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_solve_options,
    components_of,
    inputs_of,
    options_of,
)
from stochres.solve.options import METHODS, Options


def define(command: NewCommand) -> None:
    parser = command("solve", "plan the restoration and check the plan")
    parser.add_argument("--method", choices=METHODS, default=Options.method)
    add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.api.planning import solve
    from stochres.report.terminal import plan_summary

    options = options_of(args)
    case, scenarios, holdout = world().together(lambda: inputs_of(args))
    try:
        plan = solve(
            case,
            scenarios,
            options,
            world(),
            args.out,
            holdout,
            resume=args.resume,
            components=components_of(args),
            command_start=args.started,
        )
    except Stopped as stop:
        if stop.plan is None:
            raise
        note = f"Stopped. The best plan so far is in {args.out}; --resume continues the search."
        return stop.exit_code, f"{plan_summary(case, stop.plan)}\n\n{note}"
    return (
        0,
        f"{plan_summary(case, plan)}\n\nWrote plan.json, report.html and the tables in {args.out}",
    )
