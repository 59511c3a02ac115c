"""What the commands that decide before the damage is known have in common."""

import argparse
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from stochres.base.errors import InputError, Stopped
from stochres.base.ranks import world
from stochres.cli.arguments import Reply, add_solve_options, components_of, inputs_of, options_of

if TYPE_CHECKING:
    from stochres import Case, Component, Options, ScenarioSet
    from stochres.jobs.hedging.run import D, Job


def add_storm_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--damage", required=True, metavar="CSV", help="the damage scenarios")
    add("--test-damage", metavar="CSV", help="other storms, on which to price the result")
    add("--method", choices=("ph", "ef"), default="ph", help="default: %(default)s")
    add("--given", metavar="CSV", help="only check and price this solution of mpi-sppy's drivers")
    add_solve_options(parser)


def problem_of(args: Namespace) -> "tuple[Case, ScenarioSet, Options, list[Component]]":
    if args.fault:
        raise InputError("--fault: before the storm, the faults are those of --damage")
    if args.holdout is not None:
        raise InputError("--holdout: the result is tested on other storms, with --test-damage")
    case, scenarios, _ = world().together(lambda: inputs_of(args))
    return case, scenarios, options_of(args), components_of(args)


def run_command(
    args: Namespace,
    make: "Callable[[dict[str, Any]], Job[D]]",
    summary: "Callable[[D], str]",
    written: str,
) -> Reply:
    from stochres.api.hedging import carry_out, job_fields

    case, scenarios, options, components = problem_of(args)
    inputs = case, args.damage, scenarios, options, components, args.test_damage, args.out
    try:
        result = carry_out(
            lambda: make(job_fields(*inputs, args.resume, args.given)), world(), args.started
        )
    except Stopped as stop:
        if stop.plan is None:
            raise
        kept = "The checkpoint" if stop.plan.objective is None else "The best result so far"
        note = f"Stopped. {kept} is in {args.out}; --resume goes on from there."
        return stop.exit_code, f"{summary(stop.plan)}\n\n{note}"
    return 0, f"{summary(result)}\n\nWrote {written} in {args.out}"
