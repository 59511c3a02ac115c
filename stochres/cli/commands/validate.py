"""`stochres validate`."""

from argparse import Namespace

import stochres
from stochres.cli.arguments import (
    NewCommand,
    Reply,
    add_case_options,
    case_of,
    on_root,
)


def define(command: NewCommand) -> None:
    parser = command("validate", "summarise a case and run its base power flow")
    add_case_options(parser)
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    case = case_of(args)
    own = f"Scenarios: {len(stochres.load_scenarios(case)):,} by default"
    history = (
        f"; the history gives {len(stochres.make_scenarios(case)):,} horizons"
        if case.history
        else ""
    )
    return 0, f"{stochres.describe_case(case)}\n{own}{history}"
