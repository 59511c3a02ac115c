"""From the stages' forests to a plan."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochres.bounds.feeders.day import Day
from stochres.bounds.feeders.forest import Forest
from stochres.model.schedule import Schedule
from stochres.resources.megs import Megs

_NO_TRIP, _LATE = 1e9, 1e4


def schedule_of(day: Day, forests: Sequence[Forest], periods: int) -> Schedule:
    """The periods after the last stage keep its state."""
    graph, grid = day.graph, day.graph.grid
    served, live = np.tile(grid.kept, (periods, 1)), np.zeros((periods, len(grid.lines)), bool)
    fed_by: dict[int, int] = {}
    for stage, forest in zip(day.stages, forests, strict=True):
        # An empty part that a forest has no use for stays fed as it was.
        fed_by |= {int(graph.network.part[arc]): arc for arc in forest.arcs}
        lines = [graph.arcs[arc].line for arc in fed_by.values()]
        served[stage.periods[0] :, graph.zone_of[list(fed_by)]] = True
        live[stage.periods[0] :] = np.isin(range(len(grid.lines)), [*grid.switches.keys() & lines])
    needs = [(stage.periods[-1], f.units) for stage, f in zip(day.stages, forests, strict=True)]
    return grid.schedule(served, live, forests[0].masters, _trips(grid.megs, needs))


def _trips(megs: Megs, needs: list[tuple[int, tuple[int, ...]]]) -> tuple[int, ...]:
    """The search ignores depots. `needs` holds periods, and each site's units by then."""
    due: dict[tuple[int, int], int] = {}
    for period, units in needs:
        for bus, count in zip(megs.room, units, strict=True):
            due = {(bus, unit): period for unit in range(count)} | due
    trip_of = {(trip.depot, trip.bus): index for index, trip in enumerate(megs.trips)}
    depots = [name for name, units in megs.stock.items() for _ in range(min(units, len(due)))]
    cost = np.full((len(depots), len(due)), _NO_TRIP)
    for row, depot in enumerate(depots):
        for column, ((bus, _), period) in enumerate(due.items()):
            if (depot, bus) in trip_of:
                first = megs.trips[trip_of[depot, bus]].first_period
                cost[row, column] = first + _LATE * (first > period)
    sites = [bus for bus, _ in due]
    pairs = zip(*linear_sum_assignment(cost), strict=True)
    trips = [trip_of.get((depots[row], sites[column])) for row, column in pairs]
    return tuple(trips.count(index) for index in range(len(megs.trips)))
