"""`stochres invest`."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import stochres
from stochres.base.errors import InputError
from stochres.cli.arguments import NewCommand, Reply
from stochres.cli.hedging import add_storm_options, run_command

if TYPE_CHECKING:
    from stochres.jobs.invest.job import Invest


def define(command: NewCommand) -> None:
    parser = command("invest", "choose what to harden, build and buy within a budget")
    add = parser.add_argument
    add("--budget", type=float, action="append", required=True, metavar="B", help="repeatable")
    add("--candidates", metavar="CSV", help="a table of further investments in lines")
    add("--harden-per-km", type=float, metavar="PRICE", help="offer to harden each overhead line")
    add(
        "--still-fails",
        type=float,
        metavar="SHARE",
        help="of the breaks of such a line; default: 0",
    )
    add_storm_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.jobs.invest.job import Invest
    from stochres.report.investment import investment_summary

    if args.still_fails is not None and args.harden_per_km is None:
        raise InputError("--still-fails: it is for the lines of --harden-per-km")

    def job(fields: dict[str, Any]) -> "Invest":
        prices = {"harden_per_km": args.harden_per_km, "still_fails": args.still_fails or 0.0}
        fields["case"] = stochres.offer_investments(fields["case"], args.candidates, **prices)
        return Invest(**fields, budgets=tuple(args.budget))

    written = "investment.json, frontier.csv, report.html and the case/ with these purchases"
    return run_command(args, job, investment_summary, written)
