"""The arguments that several commands share, and what they stand for."""

import argparse
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING

import stochres
from stochres.base.errors import InputError
from stochres.base.ranks import world
from stochres.solve.options import Options
from stochres.uncertainty.samplings import SAMPLINGS

if TYPE_CHECKING:
    from stochres import Case, Component, ScenarioSet

NewCommand = Callable[..., argparse.ArgumentParser]
Reply = tuple[int, str]  # an exit code and a text

_DEFAULT = Options()


def add_sampling_options(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--sampling", choices=SAMPLINGS, help="default: kmeans, or synthetic beyond the history"
    )
    group.add_argument("--seed", type=int, default=_DEFAULT.seed, metavar="S")


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("scenarios", "by default, the case's own file")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--scenario-file", metavar="CSV")
    source.add_argument("--scenarios", type=int, metavar="N", help="draw N from the case's history")
    add_sampling_options(group)


def add_extension_option(parser: argparse.ArgumentParser) -> None:
    text = "a Python file with your own components; repeatable"
    parser.add_argument("--extension", action="append", metavar="FILE.py", help=text)


def add_case_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("changes to the case").add_argument
    add(
        "--fault",
        action="append",
        metavar="BRANCH",
        help="or a bus; replaces the case's faults; repeatable",
    )
    add("--emergency-price", type=float, metavar="PER_KWH", help="sets emergency_per_kwh")


def add_problem_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the problem")
    add = group.add_argument
    add("--static", action="store_true", help="keep one topology all day")
    add("--no-dr", dest="dr", action="store_false", help="no demand response")
    add("--meg-units", type=int, metavar="N", help="at most N per depot; 0 for none")
    add("--risk", type=float, default=0.0, metavar="EPS", help="probability that may fail")
    add("--cvar", type=float, metavar="ALPHA", help="also weigh the worst 1 - ALPHA of scenarios")
    add(
        "--cvar-weight",
        type=float,
        default=_DEFAULT.cvar_weight,
        metavar="W",
        help="their share of the objective; default: %(default)s",
    )
    return group


def add_solve_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR")
    add_scenario_options(parser)
    add_case_options(parser)
    add_extension_option(parser)
    add = add_problem_options(parser).add_argument
    add(
        "--holdout",
        type=float,
        metavar="SHARE",
        help="share of the history's weeks kept for a test",
    )
    add = parser.add_argument_group("the search").add_argument
    add("--gap", type=float, default=_DEFAULT.gap, metavar="G", help="default: %(default)s")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--threads", type=int, metavar="N", help="per rank")
    add(
        "--solver",
        default=_DEFAULT.solver,
        metavar="NAME",
        help="any Pyomo MILP solver; default: highs",
    )
    add("--plain", action="store_true", help="the named method alone, as in a textbook")
    add("--no-fast-paths", dest="fast_paths", action="store_false", help="the general method alone")
    add("--ef-no-start", dest="ef_start", action="store_false", help="ef starts from no plan")
    add("--resume", action="store_true", help="continue from the checkpoint in DIR")
    add = parser.add_argument_group("progressive hedging").add_argument
    add("--ph-bundles", type=int, metavar="N", help="default: 2, or one per hub rank if more")
    add("--ph-no-anneal", dest="ph_anneal", action="store_false", help="start from no plan")
    add(
        "--ph-rho",
        type=float,
        default=_DEFAULT.ph_rho,
        metavar="R",
        help="times each variable's cost; default: %(default)s",
    )
    add(
        "--ph-iterations",
        type=int,
        default=_DEFAULT.ph_iterations,
        metavar="N",
        help="default: %(default)s",
    )
    add(
        "--ph-fix-after",
        type=int,
        default=_DEFAULT.ph_fix_after,
        metavar="N",
        help="iterations of agreement that fix a variable, 0 for never; default: %(default)s",
    )


def options_of(args: Namespace) -> Options:
    return Options(**{f.name: getattr(args, f.name) for f in fields(Options) if f.name in args})


def components_of(args: Namespace) -> "list[Component]":
    return world().together(lambda: stochres.load_extensions(args.extension or ()))


def case_of(args: Namespace) -> "Case":
    return stochres.load_case(args.case, faults=args.fault, emergency_per_kwh=args.emergency_price)


def inputs_of(args: Namespace) -> "tuple[Case, ScenarioSet, ScenarioSet | None]":
    case, share = case_of(args), getattr(args, "holdout", None)
    if args.scenario_file and (share is not None or args.sampling):
        raise InputError("--holdout and --sampling draw from the history: drop --scenario-file")
    if args.scenarios is None and share is None and not args.sampling:
        return case, stochres.load_scenarios(case, args.scenario_file), None
    if args.scenarios is None and args.sampling not in (None, "days"):
        raise InputError(f"--sampling {args.sampling} needs --scenarios N")
    history, held_out = (
        (None, None) if share is None else stochres.split_history(case, share, seed=args.seed)
    )
    drawn = stochres.make_scenarios(
        case, args.scenarios, sampling=args.sampling, seed=args.seed, history=history
    )
    return case, drawn, held_out


def on_root(run: Callable[[Namespace], Reply]) -> Callable[[Namespace], Reply]:
    return lambda args: world().on_root(lambda: run(args))
