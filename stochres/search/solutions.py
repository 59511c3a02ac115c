"""Between the search's solutions and plans, which speak in names."""

from functools import cache
from itertools import chain

import numpy as np

from stochres.base.kernels import Table, table
from stochres.plan.damage import closed_by_period
from stochres.plan.jobs import Routes
from stochres.plan.running import with_units
from stochres.plan.types import Period, Plan
from stochres.search.instance import Encoding
from stochres.search.tables import AWAY, CELL, DARK, OUTPUT, REPAIR, TOTALS, Solution


def solution_of(
    encoding: Encoding, plan: Plan | None = None, routes: Routes | None = None
) -> Solution:
    """One that is still to be loaded. By default it restores nothing."""
    grid, jobs, stages = encoding.problem.grid, encoding.tables.jobs, encoding.stages

    @cache
    def forest(period: Period, masters: tuple[str, ...]) -> Table:
        served, leads = np.zeros(len(grid.kept), bool), np.zeros(len(grid.names), bool)
        served[grid.zone[[grid.index[name] for name in period.served]]] = True
        leads[[grid.index[name] for name in masters]] = True
        closed = set(period.closed)
        return encoding.forest(served, np.array([n in closed for n in grid.positions.names]), leads)

    cells = table(CELL, (len(grid.kept), stages))
    cells[:] = encoding.forest_of(encoding.start)[:, None]
    for t, period in enumerate(plan.periods[:stages] if plan else ()):
        cells[:, t] = forest(period, plan.masters_in(t) if plan else ())
    trips = encoding.units.trips_in(plan.meg if plan else ())
    rows = np.zeros((len(jobs.crews), len(jobs.names) + 2) if jobs else (0, 1), np.int64)
    if jobs:
        routes = routes or jobs.routes(plan.repairs if plan else ())
        is_whole = sum(map(len, routes)) == len(jobs.names)
        order = () if is_whole else encoding.normal_supply.best_on_a_tree()
        for row, route in zip(rows, jobs.completed(routes, order), strict=True):
            row[: len(route) + 1] = len(route), *route
    outputs = table(OUTPUT, (len(trips), stages), site=AWAY)
    repairs = table(REPAIR, len(jobs.names) if jobs else 0)
    solution = Solution(cells, outputs, trips, rows, repairs, table(TOTALS, 1, cost=np.inf))
    return with_cold_loads(encoding, solution)


def with_cold_loads(encoding: Encoding, solution: Solution, *, always: bool = False) -> Solution:
    """As `is_cold` has them."""
    cells, cold = solution.cells.copy(), encoding.tables.cold_load
    warm_from, is_dark = encoding.zones["warm_from"][:, None], cells["feed"] == DARK
    found = (np.arange(encoding.stages) < warm_from) | always
    for back in range(1, 1 + min(cold.periods, encoding.stages - 1) if cold else 0):
        found[:, back:] |= is_dark[:, :-back]
    cells["cold"] = found & (warm_from >= 0)
    return solution._replace(cells=cells)


def plan_of(encoding: Encoding, solution: Solution, like: Plan | None = None) -> Plan:
    """The decisions of the user's own components are those of the plan `like`, or else all 0."""
    case, grid, jobs = encoding.problem.case, encoding.problem.grid, encoding.tables.jobs
    names, ways = np.array(grid.names, object), encoding.feeders.ways
    states: dict[bytes, tuple[tuple[str, ...], ...]] = {}
    by_period = []
    for feeds in np.repeat(solution.cells["feed"].T, case.periods // encoding.stages, axis=0):
        if (key := feeds.tobytes()) not in states:
            own = [ways[feed] for feed in feeds[feeds != DARK].tolist()]
            leading = sorted(bus for line, bus in own if line is None and bus in grid.masters)
            states[key] = (
                tuple(names[(feeds != DARK)[grid.zone]]),
                tuple(grid.lines[line].name for line, _ in own if line is not None),
                tuple(grid.names[bus] for bus in leading),
            )
        by_period.append(states[key])
    served, live, masters = zip(*by_period, strict=True)
    repairs = (
        jobs.repairs([row[1 : row[0] + 1] for row in solution.routes.tolist()]) if jobs else ()
    )
    closed = closed_by_period(case, served, live, repairs)
    plan = Plan(
        periods=tuple(
            Period(served=each[0], closed=each[1], masters=each[2] if case.free_masters else None)
            for each in zip(served, closed, masters, strict=True)
        ),
        masters=tuple(sorted(set(chain(*masters)), key=grid.index.__getitem__)),
        meg=encoding.units.plan_trips(solution.trips),
        repairs=repairs,
        components=like.components if like else {},
    )
    return with_units(
        plan, encoding.units.burners(solution.outputs) * (case.periods // encoding.stages)
    )
