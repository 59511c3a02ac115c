"""`stochres prepare`."""

from argparse import Namespace

from stochres.cli.arguments import NewCommand, Reply
from stochres.cli.hedging import add_storm_options, problem_of, run_command


def define(command: NewCommand) -> None:
    parser = command("prepare", "place mobile units and crews before a storm")
    add_storm_options(parser)
    parser.set_defaults(run=_run)


def _run(args: Namespace) -> Reply:
    from stochres.jobs.prepare.job import Prepare
    from stochres.report.staging import staging_summary

    written = "staging.json, report.html and the staged case/"
    return run_command(args, lambda fields: Prepare(**fields), staging_summary, written)


def compare_with_damage(args: Namespace) -> Reply:
    from stochres.api.staging import compare_staging
    from stochres.report.staging_comparison import stagings_summary

    case, scenarios, options, components = problem_of(args)
    results = compare_staging(
        case,
        args.damage,
        scenarios,
        options,
        methods=[name.strip() for name in (args.methods or "ef,ph").split(",")],
        out=args.out,
        resume=args.resume,
        components=components,
    )
    return 0 if any(result.staging for result in results) else 3, stagings_summary(results)
