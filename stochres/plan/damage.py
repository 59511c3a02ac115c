"""What the faults keep out of use in each period, given the repairs done."""

from collections.abc import Iterable, Sequence, Set
from itertools import pairwise

from stochres.case.event import Aftermath, Isolation, aftermath
from stochres.case.types import Case
from stochres.plan.routes import timed
from stochres.plan.types import Period, Repair


def repair_periods(case: Case, repairs: Iterable[Repair]) -> dict[str, int]:
    """By fault: the first period in which it is repaired, if that is within the horizon."""
    return {job: t for job, t in job_periods(case, repairs).items() if not case.jobs[job].task}


def job_periods(case: Case, repairs: Iterable[Repair]) -> dict[str, int]:
    """Likewise by job."""
    found = {}
    for repair in timed(case, repairs):
        period = repair.first_period
        if repair.job in case.jobs and period is not None and period < case.periods:
            found[repair.job] = max(period, 0)
    return found


def repaired_by(periods: dict[str, int], period: int) -> set[str]:
    return {branch for branch, first in periods.items() if first <= period}


def isolations_in(state: Aftermath, period: int, repaired: Set[str]) -> list[Isolation]:
    return [s for s in state.isolations if period in s.periods and s.fault not in repaired]


def kept_dark(state: Aftermath, period: int, repaired: Set[str]) -> frozenset[str]:
    spans = isolations_in(state, period, repaired)
    return state.faulted_buses.union(*(span.dark for span in spans))


def kept_open(state: Aftermath, period: int, repaired: Set[str]) -> frozenset[str]:
    spans = isolations_in(state, period, repaired)
    return state.locked_open.union(*(span.opened - span.optional for span in spans))


def isolating_openings(state: Aftermath) -> set[tuple[str, int]]:
    """By switch and period. The cap on operations does not count them."""
    spans = state.isolations
    return {(name, span.periods.start) for span in spans for name in span.opened & state.closed}


def capped_operations(case: Case, periods: Iterable[Period]) -> int:
    """Those of a plan's first periods that count towards `max_operations`."""
    start, switches = aftermath(case), {b.name for b in case.branches if b.switchable}
    states, exempt = (
        [start.closed, *(frozenset(p.closed) for p in periods)],
        isolating_openings(start),
    )
    return sum(
        name in now or (name, t) not in exempt
        for t, (before, now) in enumerate(pairwise(states))
        for name in (before ^ now) & switches
    )


def closed_by_period(
    case: Case,
    served: Sequence[Iterable[str]],
    live: Sequence[Iterable[str]],
    repairs: Iterable[Repair] = (),
) -> list[tuple[str, ...]]:
    """Each period's `closed`, from its served buses and the switches that carry power.

    A switch between dark buses stays as it stood, unless it must isolate a fault.
    """
    state, periods = aftermath(case), repair_periods(case, repairs)
    switches = [branch for branch in case.branches if branch.switchable]
    solid = {branch.name for branch in case.branches if branch.closed and not branch.switchable}
    names, closed, found = [branch.name for branch in case.branches], set(state.closed), []
    for t, (buses, lines) in enumerate(zip(served, live, strict=True)):
        lit, repaired = set(buses), repaired_by(periods, t)
        closed -= {each.name for each in switches if each.start in lit or each.end in lit}
        closed -= kept_open(state, t, repaired)
        closed.update(lines, solid & repaired)
        found.append(tuple(filter(closed.__contains__, names)))
    return found
