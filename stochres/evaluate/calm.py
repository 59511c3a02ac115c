"""The rules that choose among plans: no needless break, and an end in the normal state."""

from collections.abc import Callable, Iterator
from itertools import chain

from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.layout import Layout
from stochres.evaluate.outputs import expected_costs
from stochres.model.schedule import Schedule
from stochres.plan.calmer import Calmer
from stochres.plan.types import Plan
from stochres.resources.convert import states_of

_NO_REASON = ("losses", "curtailment")
_OF_THE_WAY_BACK = ("switching", "breaks")
_NOISE = 0.002  # of the running cost: the dispatch is not quite the cheapest

Judged = tuple[Schedule, Evaluation]


def costs_no_more(layout: Layout, new: Judged, old: Judged, *, is_way_back: bool) -> bool:
    """In what can justify a break, or a state that is not the normal one."""
    if new[1].holds_load > old[1].holds_load:
        return False
    ignored = (*_NO_REASON, *_OF_THE_WAY_BACK * is_way_back)
    after, before = (
        {name: cost for name, cost in expected_costs(layout, *each).items() if name not in ignored}
        for each in (new, old)
    )
    total = sum(before.values())
    return (
        sum(after.values()) <= total + _NOISE * (total - before["shedding"]) + 1e-9 * total + 1e-6
    )


def calmer_plans(
    layout: Layout, best: Judged, judge: Callable[[Plan], Judged | None]
) -> Iterator[tuple[str, Judged]]:
    """Those that hold and cost no more, each with what it shows of the best one.

    `judge` gives None for a plan that does not hold.
    """
    case = layout.problem.case
    calmer = Calmer(case, states_of(layout.problem, best[0]))
    for is_way_back, (period, plan) in chain(
        ((True, each) for each in calmer.back_to_normal()),
        ((False, each) for each in calmer.with_fewer_breaks()),
    ):
        if (found := judge(plan)) and costs_no_more(layout, found, best, is_way_back=is_way_back):
            fault = "a break is needless, as the plan holds with fewer and costs no more but losses"
            if is_way_back:
                fault = "the plan could be nearer to the normal state from here on, and still hold"
            yield f"period {period}: {fault}", found
