"""What may be said of a plan whose check was cut short, in the terminal and on the page alike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from stochres.plan.types import Plan

UNCONFIRMED = "unconfirmed"  # a plan's status
CUT_SHORT = (
    "The check was cut short, so this plan may fail in scenarios that were not run. "
    "Before you use it, run stochres check on it with the scenarios.csv that is saved beside it."
)
PLANNING_AID = (
    "These orders are a planning aid. Where they differ from the utility's own procedure for "
    "switching and clearances, that procedure rules."
)


def indices(reliability: Mapping[str, float]) -> str:
    text = "SAIDI {saidi_min:,.0f} min, SAIFI {saifi:.2f}, "
    text += "CAIDI {caidi_min:,.0f} min, MAIFI {maifi:.2f}"
    return text.format_map(defaultdict(float, reliability))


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
