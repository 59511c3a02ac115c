"""The further rows for crews that differ in their skills or their rests."""

from collections import defaultdict

from pyomo.environ import quicksum

from stochres.case.travel import working_h
from stochres.case.types import Rests
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.plan.jobs import ROUNDING, Jobs
from stochres.resources.crews.rows import Arcs, Done


def kinds_of(jobs: Jobs) -> list[tuple[tuple[bool, ...], Rests]]:
    return [(tuple(able), rests) for able, rests in zip(jobs.able, jobs.rests, strict=True)]


def define_kinds(first: Planning, jobs: Jobs, done: Done, arcs: Arcs) -> None:
    """Each job takes over the kind of crew from the job before it.

    Where rests differ, it also has an end in the working hours of that kind. A wait for a crew
    with other rests counts only by the periods here, and exactly in the gate.
    """
    if len(set(kinds := kinds_of(jobs))) == 1:
        return
    count, rule = len(jobs.names), "a job needs a crew with its skill, in that crew's hours"
    does = {k: [first.variable(0, 1) if can else 0 for can in k[0]] for k in dict.fromkeys(kinds)}
    for job in range(count):
        first.require(quicksum(own[job] for own in does.values()) == done[job][-1], rule)
    for (crew, job), arc in arcs.first.items():
        first.require(does[kinds[crew]][job] >= arc, rule)
    for (before, job), arc in arcs.next.items():
        for own in does.values():
            first.require(own[job] >= own[before] + arc - 1, rule)
    if not any(jobs.rests):
        return
    horizon, starts = jobs.period_starts[-1], defaultdict[int, Term](int)
    end = [first.variable(0, horizon) for _ in range(count)]
    for (crew, job), arc in arcs.first.items():
        starts[job] += arc * working_h(jobs.rests[crew], jobs.first_end(crew, job))
    for (before, job), arc in arcs.next.items():
        takes = jobs.drive[before][job] + jobs.hours[job] - ROUNDING
        first.require(end[job] >= end[before] + takes - (horizon + takes) * (1 - arc), rule)
    for job in range(count):
        first.require(end[job] >= starts[job] - ROUNDING, rule)
        for period, start in enumerate(jobs.period_starts):
            worked = quicksum(working_h(k[1], start) * own[job] for k, own in does.items())
            first.require(end[job] <= worked + horizon * (1 - done[job][period]) + ROUNDING, rule)
            for other in jobs.waits[job]:
                waived = (horizon + jobs.hours[job]) * (1 - done[job][-1] + done[other][period])
                first.require(end[job] + waived >= worked + jobs.hours[job] - ROUNDING, rule)
