"""`stochres prepare`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from stochres._base.errors import InputError, Stopped
from stochres._base.ranks import world


def define(command: Callable[..., ArgumentParser]) -> None:
    from stochres.cli._parser import _add_solve_options

    parser = command("prepare", "place mobile units and crews before a storm")
    add = parser.add_argument
    add("--damage", required=True, metavar="CSV", help="the damage scenarios")
    add("--test-damage", metavar="CSV", help="other storms, on which to price the placement")
    add("--method", choices=("ph", "ef"), default="ph", help="default: %(default)s")
    _add_solve_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> tuple[int, str]:
    from stochres._api._staging import job_of, prepare
    from stochres.cli._commands import _components, _inputs, _options
    from stochres.report._staging import staging_summary

    if args.fault:
        raise InputError("--fault: before the storm, the faults are those of --damage")
    if args.holdout is not None:
        raise InputError("--holdout: a placement is tested on other storms, with --test-damage")
    options, components = _options(args), _components(args)
    case, scenarios, _ = world().together(lambda: _inputs(args))
    job = world().together(
        lambda: job_of(
            case,
            args.damage,
            scenarios,
            options,
            components,
            args.test_damage,
            args.out,
            resume=args.resume,
        )
    )
    try:
        staging = prepare(job, world(), args.started)
    except Stopped as stop:
        if stop.plan is None:
            raise
        note = f"Stopped. The best placement so far is in {args.out}; --resume goes on from there."
        return stop.exit_code, f"{staging_summary(stop.plan)}\n\n{note}"
    note = f"Wrote staging.json, report.html and the staged case/ in {args.out}"
    return 0, f"{staging_summary(staging)}\n\n{note}"
