"""What may be said of a plan whose check was cut short, in the terminal and on the page alike."""

from collections.abc import Sequence

from stochres.plan.types import Plan

UNCONFIRMED = "unconfirmed"  # a plan's status
CUT_SHORT = (
    "The check was cut short, so this plan may fail in scenarios that were not run. "
    "Before you use it, run stochres check on it with the scenarios.csv that is saved beside it."
)


def how_far_checked(plan: Plan) -> str:
    run = (plan.ac or {}).get("scenarios") or 0
    return f"checked in part: the power flow ran on {run:,} of {plan.scenarios or 0:,} scenarios"


def held_out(
    count: int, failed: int, unchecked: int, rate: float, interval: Sequence[float] | None
) -> str:
    if unchecked:
        return f"time ran out after {count - unchecked:,} of {count:,}, of which {failed:,} fail"
    spread = ", 95% interval {:.1%} to {:.1%}".format(*interval) if interval else ""
    return f"fails on {failed:,} of {count:,} ({rate:.1%}{spread})"
