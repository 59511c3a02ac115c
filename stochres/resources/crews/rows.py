"""The crews' rows. Times are those of `Jobs`. The rows of `kinds` tell unlike crews apart."""

import math
from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

from pyomo.environ import quicksum

from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.plan.jobs import ROUNDING, Jobs
from stochres.resources.crews.covers import covers

Done = list[list[Term]]  # [job][period]


class Arcs(NamedTuple):
    first: dict[tuple[int, int], Term]  # by crew and job
    next: dict[tuple[int, int], Term]  # by two jobs


_SIZES = 4  # of job, for which the jobs that fit into the crews' time are counted


def define_done(first: Planning, jobs: Jobs) -> Done:
    """done[t − 1] ≤ done[t], and 0 before the earliest end."""
    done: Done = []
    for fault, end in zip(jobs.names, earliest_ends(jobs), strict=True):
        own = [first.decision(("done", fault, t)) for t in first.periods[jobs.ready(end) :]]
        for earlier, later in pairwise(own):
            first.require(earlier <= later, "a repaired branch stays whole")
        done.append([0] * (len(first.periods) - len(own)) + own)
    return done


def define_work(first: Planning, jobs: Jobs, done: Done) -> None:
    """By each period's start, the work done is at most the crews' time.

    A job is charged its hours and its shortest approach. One that is done in a later period has had
    at least that, less the time until then. And a crew has time for only so many long jobs.
    Where the jobs are few, the sets that no routes can finish in time are ruled out one by one.
    """
    starts, count = jobs.period_starts, len(jobs.names)
    sizes = [jobs.hours[job] + _shortest_approach(jobs, job) for job in range(count)]
    thresholds = sorted({sorted(sizes)[step * count // _SIZES] for step in range(_SIZES)} - {0})
    rule = "the crews have no time for so much work"
    for period, now in enumerate(starts):
        spent = [max(now - free, 0) + ROUNDING for free in jobs.free]
        work = []
        for size, own in zip(sizes, done, strict=True):
            last = min(bisect_left(starts, now + size), len(starts))
            shares = [*(size - (starts[t] - now) for t in range(period, last)), 0.0]
            steps = enumerate(pairwise(shares), period)
            work += [(more - less) * own[t] for t, (more, less) in steps if more > less]
        if sum(sizes) > sum(spent):
            first.require(quicksum(work) <= sum(spent), rule)
        for least in thresholds:
            long = [own[period] for size, own in zip(sizes, done, strict=True) if size >= least]
            if (room := sum(math.floor(time / least) for time in spent)) < len(long):
                first.require(quicksum(long) <= room, rule)
    for period, cover in covers(jobs):
        first.require(quicksum(done[job][period] for job in cover) <= len(cover) - 1, rule)


def define_routes(first: Planning, jobs: Jobs, done: Done) -> Arcs:
    """A job that is done follows a crew's start or one other job, and ends after it."""
    arcs, follows = Arcs({}, {}), dict(pair for fixed in jobs.fixed for pair in pairwise(fixed))
    horizon, earliest = jobs.period_starts[-1], earliest_ends(jobs)
    possible = [job for job, end in enumerate(earliest) if end <= horizon + ROUNDING]
    end = {job: first.variable(min(earliest[job], horizon), horizon) for job in possible}
    # By job: each way into it, with the earliest end that it allows.
    into: dict[int, list[tuple[Term, float]]] = {job: [] for job in possible}
    open_to_all = [job for job in possible if job not in jobs.is_fixed]
    for crew, fixed in enumerate(jobs.fixed):
        name, own = jobs.crews[crew].name, []
        for job in (j for j in fixed[:1] or open_to_all if j in end and jobs.able[crew][j]):
            if (finish := jobs.first_end(crew, job)) <= horizon + ROUNDING:
                own.append(first.decision(("first", name, jobs.names[job])))
                arcs.first[crew, job] = own[-1]
                into[job].append((own[-1], finish))
        first.require(quicksum(own) <= 1, f"crew {name} does one job at a time")
    for before in possible:
        own = []
        then = [follows[before]] if before in follows else open_to_all
        for job in (j for j in then if j != before and j in end):
            takes = jobs.drive[before][job] + jobs.hours[job]
            if earliest[before] + takes <= horizon + ROUNDING:
                own.append(arc := first.decision(("next", jobs.names[before], jobs.names[job])))
                arcs.next[before, job] = arc
                into[job].append((arc, earliest[before] + takes))
                slack = horizon + takes - earliest[job]
                relation = end[job] - end[before] - slack * arc >= takes - slack - ROUNDING
                first.require(relation, "a crew drives to a job, and then works on it")
        first.require(quicksum(own) <= done[before][-1], "a crew does one job at a time")
    for job in possible:
        rule, steps = f"{jobs.names[job]} needs one crew, in time", pairwise(jobs.period_starts)
        first.require(quicksum(arc for arc, _ in into[job]) == done[job][-1], rule)
        first.require(end[job] >= quicksum(arc * at for arc, at in into[job]) - ROUNDING, rule)
        saved = quicksum((b - a) * done[job][t] for t, (a, b) in enumerate(steps) if b > a)
        first.require(end[job] + saved <= horizon + ROUNDING, rule)
        # Only a way in that is quick enough gets a job done early.
        ready = [(arc, jobs.ready(at)) for arc, at in into[job]]
        for period in range(jobs.ready(earliest[job]), max(t for _, t in ready) if ready else 0):
            first.require(done[job][period] <= quicksum(a for a, t in ready if t <= period), rule)
        for other in jobs.waits[job]:
            rule = f"{jobs.names[job]} waits for {jobs.names[other]}"
            for period in first.periods:
                first.require(done[job][period] <= done[other][period], rule)
            if other in end:
                waived = (horizon + jobs.hours[job]) * (1 - done[job][-1])
                first.require(end[job] + waived >= end[other] + jobs.hours[job] - ROUNDING, rule)
    return arcs


def earliest_ends(jobs: Jobs) -> list[float]:
    """A table of travel times may make the way through another job the quicker one."""
    crews, count = range(len(jobs.crews)), len(jobs.names)
    ends = [min(jobs.first_end(crew, job) for crew in crews) for job in range(count)]
    waiting = set(range(count))
    while waiting:
        waiting.remove(before := min(waiting, key=ends.__getitem__))
        for job in waiting:
            ends[job] = min(ends[job], ends[before] + jobs.drive[before][job] + jobs.hours[job])
    for job in reversed(range(count)):  # tasks are the last in the list
        ends[job] = max([ends[job], *(ends[other] + jobs.hours[job] for other in jobs.waits[job])])
    return ends


def _shortest_approach(jobs: Jobs, job: int) -> float:
    others = (row for before, row in enumerate(jobs.drive) if before != job)
    return min(row[job] for row in (*jobs.first_drive, *others))
