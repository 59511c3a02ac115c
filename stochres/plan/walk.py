"""A plan's steps in turn, with what each does to the supply."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from stochres.case.types import Case
from stochres.plan.network import SwitchedNetwork
from stochres.plan.types import Plan, Step

ACTIONS = {
    **dict.fromkeys(("open", "close", "release"), "branch"),
    **dict.fromkeys(
        ("start_master", "stop_master", "connect_meg", "disconnect_meg", "energize"), "bus"
    ),
}
BEGIN, END = "begin", "end"  # of the steps at the start of a period
_NEED_SUPPLY = ("close", "start_master", "connect_meg")


def later_steps(plan: Plan) -> tuple[Step, ...]:
    """Those among `afterwards`. They count as steps of the period after the last."""
    return tuple(
        Step(
            period=len(plan.periods),
            hour=o.hour or 0.0,
            action=o.action,
            branch=o.branch,
            bus=o.bus,
        )
        for o in plan.afterwards
        if o.action in ACTIONS
    )


def hour_of(case: Case, step: Step) -> float:
    return round(step.period * case.period_h, 9) if step.hour is None else step.hour


def turns(
    plan: Plan, network: SwitchedNetwork, later: tuple[Step, ...] = ()
) -> Iterator[tuple[int | None, Step]]:
    """Each step with its number in `switching`, for the caller to carry out before the next.

    BEGIN and END come between them, and so does a substation's return that no step orders.
    """
    by_period = defaultdict[int, list[tuple[int | None, Step]]](list)
    for place, step in enumerate(plan.switching, start=1):
        by_period[step.period].append((place, step))
    for t, period in enumerate(plan.periods):
        steps, mark = by_period[t], Step(period=t, action=BEGIN)
        yield from (each for each in steps if each[1].hour is not None)
        yield None, mark
        unordered = set(period.served).difference(s.bus for _, s in steps if s.action == "energize")
        for number, step in (
            *(s for s in steps if s[1].hour is None),
            (None, replace(mark, action=END)),
        ):
            if step.action in (*_NEED_SUPPLY, END):
                for bus in network.waiting_substations(unordered):
                    if bus not in network.faulted:
                        yield None, replace(mark, action="energize", bus=bus)
            yield number, step
    yield from ((None, step) for step in later)


def without_implied(steps: list[Step]) -> list[Step]:
    """A substation's return need not be a step, if it comes before all that needs supply."""
    first = next((n for n, step in enumerate(steps) if step.action in _NEED_SUPPLY), len(steps))
    while first and steps[first - 1].action == "energize" and not steps[first - 1].held:
        steps, first = steps[: first - 1] + steps[first:], first - 1
    return steps


def carry_out(plan: Plan, network: SwitchedNetwork, step: Step) -> list[str]:
    """Returns the buses that gain or lose supply."""
    if step.action == BEGIN:
        return network.begin(step.period, set(plan.periods[step.period].served))
    return network.apply(step)
