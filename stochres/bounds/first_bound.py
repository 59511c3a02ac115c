"""A bound that needs no solver: what stays dark however the crews are sent, whatever the limits."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochres.case.event import aftermath
from stochres.model.problem import Problem
from stochres.resources.crews.component import Crews
from stochres.resources.crews.rows import earliest_ends


def first_bound(problem: Problem) -> float:
    """On the cost of the dark zones. Each period is bounded alone."""
    case, grid = problem.case, problem.grid
    jobs = next((each.jobs for each in problem.components if isinstance(each, Crews)), None)
    if jobs is None:
        return 0.0
    ready = [jobs.ready(end) for end in earliest_ends(jobs)]
    is_out = np.tile(~grid.reachable, (problem.periods, 1))
    is_open = np.zeros((problem.periods, len(grid.positions.names)), dtype=bool)
    waits_for = np.full(is_out.shape, -1)  # [period, zone]: the longest job that it needs
    repairable = [span for span in aftermath(case).isolations if span.fault in jobs.number]
    for span in sorted(repairable, key=lambda each: jobs.hours[jobs.number[each.fault]]):
        job, start, stop = jobs.number[span.fault], span.periods.start, span.periods.stop
        zones = list({grid.zone[grid.index[bus]] for bus in span.dark})
        switches = [
            grid.positions.index[name] for name in span.opened & grid.positions.index.keys()
        ]
        is_out[start : min(stop, ready[job]), zones] = True
        is_open[start : min(stop, ready[job]), switches] = True
        waits_for[start:stop, zones] = job
    total = 0.0
    for t, cost in enumerate(problem.dark_cost):
        is_dark = _cut_off(problem, is_out[t], is_open[t])
        waits = ~is_dark & (waits_for[t] >= 0)
        worth = np.bincount(waits_for[t, waits], cost[waits], len(ready))
        hours = sum(max(jobs.period_starts[t] - free, 0.0) for free in jobs.free)
        total += cost[is_dark].sum() + _left_undone(worth, np.array(jobs.hours), hours)
    return float(total)


def _cut_off(problem: Problem, is_out: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """The zones that no substation and no master can reach."""
    grid, ends = problem.grid, problem.grid.positions.zones
    ends = ends[~is_open & ~is_out[ends].any(axis=1)]
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(len(is_out),) * 2)
    group = connected_components(graph, directed=False)[1]
    sources = grid.zone[[*grid.substations, *grid.masters]]
    return is_out | ~np.isin(group, group[sources])


def _left_undone(worth: np.ndarray, hours: np.ndarray, available: float) -> float:
    """By a fractional knapsack."""
    hours = np.maximum(hours, 1e-12)
    order = np.argsort(-worth / hours)
    beyond = (hours[order].cumsum() - available - 1e-6) / hours[order]
    return float(worth[order] @ beyond.clip(0, 1))
