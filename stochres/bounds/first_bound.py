"""A bound that needs no solver: what stays dark however the crews and the units are sent."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochres.bounds.islands import IslandSupply, left_out
from stochres.case.event import aftermath
from stochres.model.problem import Problem
from stochres.resources.crews.component import Crews
from stochres.resources.crews.rows import earliest_ends


def first_bound(problem: Problem) -> float:
    """Each period is bounded alone, by the crews' hours or by what its islands can carry."""
    case, grid = problem.case, problem.grid
    jobs = next((each.jobs for each in problem.components if isinstance(each, Crews)), None)
    ready = [jobs.ready(end) for end in earliest_ends(jobs)] if jobs else []
    numbers, needs = (jobs.number, jobs.hours) if jobs else ({}, [])
    is_out = np.tile(~grid.reachable, (problem.periods, 1))
    is_open = np.zeros((problem.periods, len(grid.positions.names)), dtype=bool)
    waits_for = np.full(is_out.shape, -1)  # [period, zone]: the longest job that it needs
    repairable = [span for span in aftermath(case).isolations if span.fault in numbers]
    for span in sorted(repairable, key=lambda each: needs[numbers[each.fault]]):
        job, start, stop = numbers[span.fault], span.periods.start, span.periods.stop
        zones = list({grid.zone[grid.index[bus]] for bus in span.dark})
        switches = [
            grid.positions.index[name] for name in span.opened & grid.positions.index.keys()
        ]
        is_out[start : min(stop, ready[job]), zones] = True
        is_open[start : min(stop, ready[job]), switches] = True
        waits_for[start:stop, zones] = job
    is_open |= grid.positions.line < 0
    supply, total, stop = IslandSupply(problem), 0.0, 0
    for t, cost in enumerate(problem.dark_cost):
        if t == stop:  # what can be joined stays the same until the next repair
            stop = min([problem.periods, *(each for each in ready if each > t)])
            if (is_out[t:stop] != is_out[t]).any() or (is_open[t:stop] != is_open[t]).any():
                stop = t + 1
            group = _groups(problem, is_out[t], is_open[t])
            sources = grid.zone[[*grid.substations, *grid.masters]]
            is_dark = is_out[t] | ~np.isin(group, group[sources])
        short = supply.shortfall(np.where(is_dark, -1, group), range(t, stop))
        if jobs:
            waits = ~is_dark & (waits_for[t] >= 0)
            worth = np.bincount(waits_for[t, waits], cost[waits], len(ready))
            hours = sum(max(jobs.period_starts[t] - free, 0.0) for free in jobs.free)
            short = max(short, left_out(worth, np.array(needs), hours + 1e-6))
        total += cost[is_dark].sum() + short
    return max(float(total), problem.least_cost)


def _groups(problem: Problem, is_out: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """By zone: a number that it shares with all that it could be joined to."""
    ends = problem.grid.positions.zones
    ends = ends[~is_open & ~is_out[ends].any(axis=1)]
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(is_out),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])
