"""Between a plan, which speaks in names, and a schedule, which the model reads."""

from dataclasses import replace

import networkx as nx
import numpy as np

from stochres.case._event import aftermath, served_pct
from stochres.case._types import Case
from stochres.model._grid import Grid
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule
from stochres.plan._sequence import switching_sequence
from stochres.plan._types import MegTrip, Period, Plan


def to_plan(case: Case, grid: Grid, schedule: Schedule) -> Plan:
    """Switches in dark areas are left as the event found them (correction 5)."""
    start, periods = aftermath(case).closed, []
    names = [branch.name for branch in case.branches]
    for zones, lines in zip(schedule.served, schedule.live, strict=True):
        served = tuple(grid.names[bus] for bus in np.flatnonzero(zones[grid.zone]))
        lit, live = set(served), {grid.lines[line].name for line in np.flatnonzero(lines)}
        touched = {b.name for b in case.branches if b.switchable and lit & {b.start, b.end}}
        closed = tuple(filter((live | (start - touched)).__contains__, names))
        periods.append(Period(served=served, closed=closed, served_pct=served_pct(case, served)))
    arrival = {depot.name: depot.arrival_h for depot in case.fleet.depots} if case.fleet else {}
    plan = Plan(
        masters=tuple(grid.names[grid.sources[index].bus] for index in sorted(schedule.masters)),
        meg=tuple(
            MegTrip(
                depot=trip.depot,
                bus=grid.names[trip.bus],
                units=units,
                arrival_h=round(arrival[trip.depot][grid.names[trip.bus]], 9),
                first_period=trip.first_period,
            )
            for trip, units in zip(grid.megs.trips, schedule.sent, strict=True)
            if units
        ),
        periods=tuple(periods),
    )
    return replace(plan, switching=switching_sequence(case, plan))


def to_schedule(grid: Grid, plan: Plan) -> Schedule:
    """The plan must keep the rules."""
    served = np.zeros((len(plan.periods), len(grid.kept)), dtype=bool)
    live = np.zeros((len(plan.periods), len(grid.lines)), dtype=bool)
    for t, period in enumerate(plan.periods):
        names, closed = set(period.served), set(period.closed)
        served[t, grid.zone[[name in names for name in grid.names]]] = True
        for line, (zone, _) in grid.switches.items():
            live[t, line] = served[t, zone] and grid.lines[line].name in closed
    return Schedule(
        served=served,
        live=live,
        masters=frozenset(
            index
            for index in grid.black_starts
            if grid.names[grid.sources[index].bus] in plan.masters
        ),
        sent=tuple(
            sum(m.units for m in plan.meg if (m.depot, m.bus) == (trip.depot, grid.names[trip.bus]))
            for trip in grid.megs.trips
        ),
    )


def restore_nothing(problem: Problem) -> Schedule:
    """Keep what is in service, opening only what a meshed normal state forces open."""
    grid, start = problem.grid, aftermath(problem.case).closed
    graph = nx.Graph(("grid", zone) for zone in sorted(grid.substation_zones))
    graph.add_node("grid")
    for line, pair in grid.switches.items():
        if grid.lines[line].name in start and not graph.has_edge(*pair):
            graph.add_edge(*pair, line=line)
    live = np.zeros(len(grid.lines), dtype=bool)
    for upper, lower in nx.bfs_edges(graph, "grid"):
        if upper != "grid":
            live[graph.edges[upper, lower]["line"]] = True
    return Schedule(
        served=np.tile(grid.kept, (problem.periods, 1)),
        live=np.tile(live, (problem.periods, 1)),
        masters=frozenset(),
        sent=(0,) * len(grid.megs.trips),
    )
