"""`stochres contingencies`."""

from argparse import Namespace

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


def define(command: NewCommand) -> None:
    parser = command("contingencies", "try one fault in each section, and find the weak ones")
    add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.api.investing import contingencies_on
    from stochres.report.contingencies import summary

    for name in ("fault", "holdout", "resume"):
        if getattr(args, name):
            raise InputError(
                f"--{name}: it is not for contingencies, which tries every section anew"
            )
    (case, scenarios, _), code = world().together(lambda: inputs_of(args)), 0
    how = options_of(args), args.out, components_of(args), args.started
    try:
        rows = contingencies_on(world(), case, scenarios, *how)
    except Stopped as stop:
        if stop.plan is None:
            raise
        rows, code = stop.plan, stop.exit_code
    return code, f"{summary(case, rows)}\n\nWrote contingencies.csv and report.html in {args.out}"
