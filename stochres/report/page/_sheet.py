"""The switching sheet and the MEG trips, in an operator's words."""

from collections.abc import Iterator
from dataclasses import dataclass

from stochres.plan._types import MegTrip, Plan, Step
from stochres.report.page._result import Result


@dataclass(frozen=True)
class Line:
    period: int
    time: str
    instruction: str
    place: str
    interrupts: tuple[str, ...]


def instruction(step: Step) -> str:
    if step.action == "start_master":
        return f"Start the generator at bus {step.bus} as master"
    if step.action == "connect_meg":
        units = step.units or 1
        return f"Connect {units} MEG{'s' * (units > 1)} at bus {step.bus}"
    return f"{step.action.capitalize()} {step.branch}"


def lines(result: Result) -> Iterator[Line]:
    places = {
        b.name: f"{'Switch' if b.normally_closed else 'Tie'}, bus {b.start} to {b.end}"
        for b in result.details.branches
    }
    for step in result.plan.switching:
        time, place = result.details.times[step.period], places.get(step.branch or "", "")
        yield Line(step.period, time, instruction(step), place, step.interrupts or ())


def open_beforehand(result: Result) -> list[str]:
    """The switches that the steps take to be open already."""
    branches = result.details.branches
    return [
        b.name
        for b in branches
        if b.switchable and (b.faulted or b.normally_closed) and not b.is_closed_at_start
    ]


def connection(plan: Plan, trip: MegTrip) -> int | None:
    """The period in which a trip's units are connected. At a dark bus they wait."""
    for period in range(max(trip.first_period or 0, 0), len(plan.periods)):
        if trip.bus in plan.periods[period].served:
            return period
    return None
